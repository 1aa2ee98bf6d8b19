"""`municipal_cohort`: every place by age and sex, as its share of each cohort of the whole area.

A cell's source is its cohort a period earlier; for children it is the mothers. With s a place's share of the area's
cell, s0 its share of the source, m an age's mobility, and means taken over the recent periods:

     1  R = the area's cell over its source                                          area.area_ratios
     2  L = mean log(a place's people / what R would have left it)                   shares._period
     3  P = (mean s + K) / (mean s0 exp(m L) + K), with the shares in persons        shares._profile
     4  the area's next cell = its source times R, whose log fades                   ShareMethod._next_area
     5  r = P exp(m L), where L fades                                                ShareMethod._next_places
     6  next s = stay s0 + (r - stay) u times the place's share of all people        ShareMethod._next_places
     7  each total moves halfway, in logs, to its own fading trend g                 trend.halfway_to_trend
     8  steps inside a period lie on a line, times the waves of the last period      projection.Projector
     9  the typical error of F people, 5k years on, is F sqrt(a k / F + b^2 k^2p)  error_law.ErrorLaw
    10  joint draws, in which both the cells and the totals have that error          draws.Draws

Under the paper preset, Hamilton and Perry's (1962) ratios take the place of 1 to 7, and there are no waves.

`cells` and `history` read the series, `estimation` makes the fit, and `parameters` stores it. `central` applies future
boundaries and the totals that `given_totals` reads, and `tables` sums the draws.
"""

from collections.abc import Collection, Mapping
from functools import partial
from itertools import pairwise

import numpy as np

from cohortcast.core.ages import AgeGroups
from cohortcast.core.data import Data
from cohortcast.core.errors import Invalid
from cohortcast.core.forecast_tables import TableDescription
from cohortcast.core.keyed_tables import by_year, crossed
from cohortcast.core.lazy_tables import LazyTables
from cohortcast.core.paths import Paths
from cohortcast.core.roles import KIND_IN_WORDS
from cohortcast.core.tidy import Table, Tables
from cohortcast.models.base import Estimation, ForecastRequest, Model, Progress
from cohortcast.models.cohort import indicators
from cohortcast.models.descriptions import Measures, modelled
from cohortcast.models.municipal.boundaries import BOUNDARY_CHANGES, stated_changes
from cohortcast.models.municipal.by_age.cells import Cells, cell_keys, read_cells
from cohortcast.models.municipal.by_age.estimation import MODEL_NAME, Inputs, estimate
from cohortcast.models.municipal.by_age.given_totals import CONTROL_TOTAL, PLACE_TOTALS
from cohortcast.models.municipal.by_age.parameters import MunicipalCohortFit
from cohortcast.models.municipal.by_age.tables import Forecast
from cohortcast.models.municipal.membership import observed_sums
from cohortcast_schemas import MunicipalCohortOptions, Quantity

BAND_STARTS = (0, 5, 15, 25, 65)  # Chosen: infants, schoolchildren, the young, adults and the old


class MunicipalCohort(Model[MunicipalCohortOptions, MunicipalCohortFit]):
    """Projects places by age and sex from their populations alone."""

    name = MODEL_NAME
    summary = "The recommended projection for places by age and sex. It needs no births, deaths or moves."
    needs = "`population` by `place` and `age`, in single years or five-year groups, and usually by `sex`."
    source = "This service's own method; see its page. The paper preset is Hamilton and Perry (1962)."
    example = {"series": "example-town-ages", "horizon": 10}
    options_type = MunicipalCohortOptions
    fit_type = MunicipalCohortFit
    forecast_tables = ("places", "population", "parents", "total", "indicators")
    inputs = (BOUNDARY_CHANGES, CONTROL_TOTAL, PLACE_TOTALS)
    preferred_values = ("population",)

    def takes(self, keys: Collection[str], values: Mapping[str, Quantity]) -> bool:
        counts_people = any(quantity.kind == "persons" for quantity in values.values())
        return "place" in keys and "age" in keys and "position" not in keys and counts_people

    def summed_keys(self, keys: Collection[str]) -> list[str]:
        return list(keys)

    def check(self, data: Data, options: MunicipalCohortOptions) -> MunicipalCohortOptions:
        kind = data.quantity.kind
        if kind not in ("persons", "count", "unknown"):
            raise Invalid(
                "unsuitable_options",
                f"{data.column} holds {KIND_IN_WORDS[kind]}, and the model follows people as they age. Name a `value` "
                f"that counts people, or upload the series with quantity={data.column}:persons.",
            )
        groups = Inputs.of(data, options).cells.groups
        if not options.age_bands:
            options = options.model_copy(update={"age_bands": _usual_bands(groups)})
        return indicators.settle_working_ages(options, groups)

    def fit(self, data: Data, options: MunicipalCohortOptions, progress: Progress) -> Estimation[MunicipalCohortFit]:
        return estimate(Inputs.of(data, options), options, progress)

    @np.errstate(over="ignore", invalid="ignore")  # plain ratios may explode, and their rows say so
    def forecast(self, fit: MunicipalCohortFit, options: MunicipalCohortOptions, request: ForecastRequest) -> Tables:
        wanted = [name for name in self.forecast_tables if request.only in (None, name)]
        return Forecast(fit=fit, options=options, request=request).tables(wanted)

    def describe_tables(self, measures: Measures, options: MunicipalCohortOptions) -> dict[str, TableDescription]:
        people = measures.like_series(kind="persons")
        return {
            "places": people,
            "population": people,
            "parents": measures.like_series(" by parent", kind="persons"),
            "total": measures.like_series(" in total", kind="persons", is_headline=True),
            "indicators": TableDescription(
                "Indicators", people.unit, modelled("unknown"), is_secondary=True, row_units=indicators.UNITS
            ),
        }

    def joint_tables(self, options: MunicipalCohortOptions) -> tuple[str, ...]:
        return self.forecast_tables

    def joint_paths(
        self, fit: MunicipalCohortFit, options: MunicipalCohortOptions, request: ForecastRequest, draws: int
    ) -> Paths:
        return Forecast(fit=fit, options=options, request=request).paths(request.only or "places", draws)

    def observe(self, data: Data, options: MunicipalCohortOptions) -> Tables:
        cells = read_cells(data, in_five_year_groups=options.method == "hamilton_perry")
        totals = cells.totals(data)
        places = totals.table.only([*cells.places.columns, "year"]).beside({"actual": totals.table[data.column]})
        sums = {"places": places, **observed_sums(places, stated_changes(totals).changes)}
        # The tables by age are as large as the series, and most readers want neither.
        by_age = {
            "population": partial(_observed_cells, cells),
            "indicators": partial(_observed_indicators, cells, options),
        }
        return LazyTables({name: partial(sums.__getitem__, name) for name in sums} | by_age)


def _usual_bands(groups: AgeGroups) -> dict[str, tuple[int, int | None]]:
    """Divide the ages into the usual bands, as far as the open group allows."""
    starts = [start for start in BAND_STARTS if start in groups.starts]
    bands: dict[str, tuple[int, int | None]] = {}
    for start, following in pairwise(starts):
        bands[f"ages_{start:02}_to_{following - 1:02}"] = (start, following - 1)
    bands[f"ages_{starts[-1]}_and_over"] = (starts[-1], None)
    return bands


def _observed_cells(cells: Cells) -> Table:
    keys = cell_keys(cells.places, cells.sexes, cells.groups)
    return by_year(keys, cells.timeline.years, {"actual": cells.observed.reshape(len(keys), -1)})


def _observed_indicators(cells: Cells, options: MunicipalCohortOptions) -> Table:
    years = cells.timeline.years
    by_column = np.moveaxis(cells.people, 0, 2).reshape(*cells.people.shape[1:3], -1)
    found = indicators.indicators(by_column, cells.groups, options)
    by_place = np.array(list(found.values())).reshape(len(found), -1, len(years)).swapaxes(0, 1)
    return by_year(crossed(cells.places, "indicator", found), years, {"actual": by_place.reshape(-1, len(years))})
