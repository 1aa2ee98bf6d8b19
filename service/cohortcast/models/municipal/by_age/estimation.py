"""Makes the fit of `municipal_cohort`, with its flags, diagnostics and warnings."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cohortcast.core.data import Data
from cohortcast.core.fitted_tables import FITTED, fitted_table
from cohortcast.core.flags import Flags, joined, naming, notices
from cohortcast.core.keyed_tables import NO_KEYS, unlabelled
from cohortcast.core.notices import notice
from cohortcast.core.tidy import YEAR, Table
from cohortcast.models.base import Estimation, Progress
from cohortcast.models.municipal.boundaries import place_key, places_in
from cohortcast.models.municipal.by_age.agreement import agreement_notices
from cohortcast.models.municipal.by_age.cells import Cells, cell_keys, read_cells
from cohortcast.models.municipal.by_age.central import places_to_come
from cohortcast.models.municipal.by_age.error_law import PastForecast, fit_error_law, past_forecasts
from cohortcast.models.municipal.by_age.given_totals import Given, read_control, read_place_totals
from cohortcast.models.municipal.by_age.hamilton_perry import HamiltonPerry
from cohortcast.models.municipal.by_age.history import History, Reading, read_history
from cohortcast.models.municipal.by_age.parameters import ByAge, ByCell, ByPlace, Design, MunicipalCohortFit
from cohortcast.models.municipal.by_age.projection import Projector
from cohortcast.models.municipal.by_age.shares import ShareMethod, recent_ends
from cohortcast.models.municipal.jumps import find_jumps
from cohortcast.models.municipal.pooled import seam_notices
from cohortcast.stats.arrays import Bools, Floats, Ints, any_in_row, last_observed
from cohortcast_schemas import MunicipalCohortOptions, Notice

MODEL_NAME = "municipal_cohort"
TINY_PLACE = 500  # Chosen: in persons; a five-year group of one sex then has about a dozen
COLLEGE_AGES = (20, 24)  # Convention: those of students
SETTLED_AGES = (30, 34)  # Chosen: by which most students have left
COLLEGE_EXCESS = 1.6  # Chosen: how many times the area's ratio of the first ages to the second a place must have
FEWEST_STUDENTS = 200  # Chosen: in persons; fewer may be one large year of births
PROGRESS_AFTER_FIT = 0.3  # Chosen: the fits at earlier origins take the rest


@dataclass(frozen=True, kw_only=True)
class Inputs:
    """Holds all that a run reads. Reading it raises every refusal."""

    cells: Cells
    reading: Reading
    base: Floats
    control: Given
    place_totals: Given
    horizon: int

    @classmethod
    def of(cls, data: Data, options: MunicipalCohortOptions) -> Self:
        """Read the series and the further inputs."""
        cells = read_cells(data, in_five_year_groups=options.method == "hamilton_perry")
        reading = read_history(data, cells, options)
        base = reading.history.base()
        today = reading.places.panel.keys
        changes = reading.places.area.boundary_changes
        to_come = places_to_come(today, base.sum(axis=(1, 2)), changes)
        last_totals = base.sum(axis=(1, 2))[to_come.origins]
        if changes is not None:
            last_totals[np.isin(to_come.keys[place_key(today)], list(places_in(changes.changes)))] = np.nan
        return cls(
            cells=cells,
            reading=reading,
            base=base,
            control=read_control(data, today, cells.sexes, cells.groups, base),
            place_totals=read_place_totals(data, to_come.keys, last_totals),
            horizon=data.horizon,
        )


def estimate(inputs: Inputs, options: MunicipalCohortOptions, progress: Progress) -> Estimation[MunicipalCohortFit]:
    """Fit the method and its error law."""
    reading = inputs.reading
    history = reading.history
    panel = reading.places.panel
    ordinary = reading.places.ordinary
    projector = Projector.fit(history, options.method)
    progress(PROGRESS_AFTER_FIT)
    forecasts = past_forecasts(history, options.method)

    jumps = find_jumps(ordinary.values, seams=reading.seams[1:], is_step=ordinary.is_step)
    flags = {**reading.places.flags, **jumps.flags(), **_place_flags(history, inputs.base, options.method)}
    # Neither a place's own variance, nor its standing still, has a bearing here.
    del flags["borrowed_variance"], flags["constant_series"]
    flags["gap"] = flags["gap"] & _lacks_a_common_year(panel.values)
    is_repaired = inputs.cells.is_repaired[reading.rows]
    fit = MunicipalCohortFit(
        by_place=_by_place(reading, projector, flags),
        by_cell=_by_cell(inputs, projector, is_repaired),
        by_age=_by_age(inputs.cells, projector),
        error_law=fit_error_law(history, forecasts),
        design=Design(base_year=int(history.years[-1]), period=history.cohorts.period, scale=history.scale),
        boundary_changes=reading.places.area.boundary_changes,
        control_total=inputs.control.figures,
        control_total_parts=inputs.control.parts,
        place_totals=inputs.place_totals.figures,
        place_totals_parts=inputs.place_totals.parts,
        timeline=panel.timeline,
    )
    seam_years = panel.timeline.years[reading.seams | ordinary.is_step]
    diagnostics = {
        "periods": _periods_table(history, options.method),
        "jumps": jumps.table(panel),
        "left_out": panel.left_out,
        FITTED: _fitted_totals(reading, forecasts),
    }
    warnings = [
        *inputs.cells.warnings,
        *_repair_notices(panel.keys, is_repaired),
        *reading.places.warnings,
        *notices(flags, panel.keys),
        *seam_notices(seam_years, ordinary),
        *_history_notices(history, forecasts),
        *inputs.control.warnings,
        *inputs.place_totals.warnings,
        *agreement_notices(fit, inputs.horizon),
    ]
    return Estimation(fit=fit, diagnostics=diagnostics, warnings=warnings)


def _ends_used(history: History, method: str) -> Ints:
    """Find the positions of the years that end the periods which the method learns from."""
    if method == "hamilton_perry":
        return history.period_ends()[-1:]
    return recent_ends(history)


def _place_flags(history: History, base: Floats, method: str) -> Flags:
    ends = _ends_used(history, method)
    has_people = history.totals > 0
    persons = history.scale * base.sum(axis=1)

    def aged(ages: tuple[int, int]) -> Floats:
        starts = history.cohorts.starts
        return np.asarray(persons[:, (starts >= ages[0]) & (starts <= ages[1])].sum(axis=1))

    students = aged(COLLEGE_AGES)
    settled = aged(SETTLED_AGES)
    has_bulge = students * settled.sum() > COLLEGE_EXCESS * settled * students.sum()
    sizes = persons.sum(axis=1)
    return {
        "new_place": (sizes > 0) & ~(has_people[:, ends] & has_people[:, ends - history.period_steps]).any(axis=1),
        "tiny_place": (sizes > 0) & (sizes < TINY_PLACE),
        "college_town": has_bulge & (students >= FEWEST_STUDENTS),
    }


def _lacks_a_common_year(totals: Floats) -> Bools:
    """Mark the places that lack a year which others have. The years between censuses are no gaps."""
    is_seen = ~np.isnan(totals)
    has_begun = np.logical_or.accumulate(is_seen, axis=1)
    return np.asarray((has_begun & ~is_seen & is_seen.any(axis=0)).any(axis=1))


def _by_place(reading: Reading, projector: Projector, flags: Flags) -> ByPlace:
    panel = reading.places.panel
    return ByPlace(
        keys=panel.keys,
        last_year=panel.timeline.years[last_observed(reading.places.ordinary.values)],
        level=projector.method.level if isinstance(projector.method, ShareMethod) else None,
        growth=projector.growth,
        model_used=np.where(flags["zero_population"], "constant", MODEL_NAME),
        flags=joined(flags),
    )


def _by_cell(inputs: Inputs, projector: Projector, is_repaired: Bools) -> ByCell:
    method = projector.method
    is_empty = (projector.base == 0) & (projector.base.sum(axis=(1, 2), keepdims=True) > 0)
    return ByCell(
        keys=cell_keys(unlabelled(inputs.reading.places.panel.keys), inputs.cells.sexes, inputs.cells.groups),
        base=projector.base.ravel(),
        ratio=method.ratio.ravel() if isinstance(method, HamiltonPerry) else None,
        profile=method.profile.ravel() if isinstance(method, ShareMethod) else None,
        usual_source=method.usual_source.ravel() if isinstance(method, ShareMethod) else None,
        waves={f"wave_{number}": wave.ravel() for number, wave in enumerate(projector.waves, start=1)},
        flags=joined({"cells_repaired": is_repaired.ravel(), "empty_cell": is_empty.ravel()}),
    )


def _by_age(cells: Cells, projector: Projector) -> ByAge:
    method = projector.method
    sex_count = max(len(cells.sexes), 1)
    return ByAge(
        keys=cell_keys(NO_KEYS, cells.sexes, cells.groups),
        mean_log_ratio=method.mean_log_ratio.ravel() if isinstance(method, ShareMethod) else None,
        last_log_ratio=method.last_log_ratio.ravel() if isinstance(method, ShareMethod) else None,
        age_start=np.tile(cells.groups.starts, sex_count),
        age_width=np.tile(cells.groups.widths, sex_count),
    )


def _periods_table(history: History, method: str) -> Table:
    """List the periods that were learnt from, with the number of places that have both of their ends."""
    ends = _ends_used(history, method)
    starts = ends - history.period_steps
    has_people = history.totals > 0
    places = (has_people[:, starts] & has_people[:, ends]).sum(axis=0)
    return Table.of({"from_year": history.years[starts], YEAR: history.years[ends], "places": places})


def _fitted_totals(reading: Reading, forecasts: list[PastForecast]) -> Table:
    """Set the places' totals beside the forecasts from the history's own origins."""
    panel = reading.places.panel
    fitted = np.full(panel.values.shape, np.nan)
    for past in forecasts:
        fitted[past.is_scored, past.position] = past.people[past.is_scored].sum(axis=(1, 2))
    is_shown = ~np.isnan(fitted).all(axis=0)
    is_shown[-1] = True
    return fitted_table(panel.keys, panel.timeline.years[is_shown], panel.values[:, is_shown], fitted[:, is_shown])


def _repair_notices(places: Table, is_repaired: Bools) -> list[Notice]:
    if not is_repaired.any():
        return []
    message = (
        "Some ages have no figure in a year in which their place has others. Each was filled in from its other years, "
        "or counts as 0 if it has none, or if its row is absent and it usually has under ten people. The flag "
        "cells_repaired marks them."
    )
    return [notice("missing_cells", message + naming(places, any_in_row(is_repaired.reshape(len(places), -1))))]


def _history_notices(history: History, forecasts: list[PastForecast]) -> list[Notice]:
    if forecasts:
        return []
    message = (
        f"The history to {history.years[-1]} is too short to test the method on, so the intervals are those that are "
        "usual elsewhere. Earlier years would fit them to these places."
    )
    return [notice("usual_intervals", message)]
