"""Lays out the series and the control total of a `censal_ratio` run as an area, and checks that they agree."""

from dataclasses import dataclass, replace

import numpy as np

from cohortcast.core.data import Data
from cohortcast.core.errors import Invalid
from cohortcast.core.flags import naming
from cohortcast.core.notices import notice
from cohortcast.core.tidy import YEAR, Table
from cohortcast.core.timeline import Timeline, spread
from cohortcast.models.municipal.censal_area import Area
from cohortcast.models.municipal.control import CONTROL_TOTAL, Comparison, area_totals
from cohortcast.models.municipal.dissolutions import dissolved_places, last_living_steps
from cohortcast.stats.arrays import Bools, Floats, any_in_row
from cohortcast_schemas import CensalRatioOptions, Notice

AREA_POPULATION = replace(CONTROL_TOTAL, description="The population of all the places together, in each year.")
ANOTHER_AREA_RATIO = 1.1  # Chosen: a control total this far from the census is of another area


@dataclass(frozen=True, kw_only=True)
class CensalInputs:
    """Holds the area, and says which of its places get an estimate: those with a census count and a last row."""

    timeline: Timeline
    area: Area
    is_estimated: Bools  # (place of the area,)
    keys: Table  # of the estimated places
    stated_symptoms: Floats  # (symptom, estimated place, step), with zeros
    left_out: Table
    warnings: list[Notice]


def read_inputs(data: Data, options: CensalRatioOptions) -> CensalInputs:
    """Lay out the years from the first census on."""
    table = data.table.take(data.table[YEAR] >= options.census_years[0])
    timeline = Timeline.of(table[YEAR])
    keys, counts, last_years = spread(table, options.census, timeline)
    counts[:, ~np.isin(timeline.years, options.census_years)] = np.nan
    symptoms = np.array([spread(table, name, timeline).values for name in options.symptoms])
    usable_symptoms = np.where(symptoms > 0, symptoms, np.nan)

    last_steps = (last_years - timeline.first_year) // timeline.step
    is_dissolved = dissolved_places(counts, usable_symptoms, last_steps)
    last_steps = np.where(is_dissolved, last_living_steps(counts, usable_symptoms), last_steps)
    counts[np.arange(len(timeline.years)) > last_steps[:, np.newaxis]] = np.nan
    is_retired = last_steps < len(timeline.years) - 1
    is_estimated = any_in_row(~np.isnan(counts)) & ~is_retired
    if not is_estimated.any():
        raise Invalid("no_census", f"No place has both a census count and a row in {timeline.last_year}. Set to_year.")
    reasons = np.where(is_retired, "retired", "no_census")

    control_totals = np.full(len(timeline.years), np.nan)
    warnings = _dissolution_notices(keys, is_dissolved)
    given = data.inputs.get(AREA_POPULATION.name)
    if given is not None:
        if not np.isin(given.table[YEAR], timeline.years).any():
            AREA_POPULATION.refuse(
                f"it needs one figure for each year, within {timeline.first_year} to {timeline.last_year}"
            )
        scale = data.quantity_of(options.census).scale
        control = area_totals(given, keys, timeline.years, scale=scale, rough_size=np.nansum(counts, axis=0).max())
        control_totals = control.totals
        warnings += control.warnings

    everyone = Area(
        counts=counts,
        symptoms=usable_symptoms,
        last_steps=last_steps,
        control_totals=control_totals,
    )
    is_in_area = _places_in_area(everyone, timeline)
    area = _part_of(everyone, is_in_area)
    comparison = _closest_comparison(area, timeline)
    if comparison is not None:
        warnings += comparison.check(largest_ratio=ANOTHER_AREA_RATIO)
    return CensalInputs(
        timeline=timeline,
        area=area,
        is_estimated=is_estimated[is_in_area],
        keys=keys.take(is_estimated),
        stated_symptoms=symptoms[:, is_estimated],
        left_out=keys.take(~is_estimated).beside({"reason": reasons[~is_estimated]}),
        warnings=warnings,
    )


def _dissolution_notices(keys: Table, is_dissolved: Bools) -> list[Notice]:
    if not is_dissolved.any():
        return []
    message = (
        "Some places were taken as dissolved, though their rows go on: their figures stop, and either a census counts "
        "nobody there or the other places' symptoms gain as much. If one still exists, add its symptoms."
    )
    return [notice("taken_as_dissolved", message + naming(keys, is_dissolved))]


def _places_in_area(everyone: Area, timeline: Timeline) -> Bools:
    """Mark the places that make up the area.

    A place that was there at the first census, and that no census ever counted, is no new town. It may be a
    neighbour, or a row for unknown addresses, so it belongs only if the control total is then nearer to the census.
    """
    is_ever_counted = any_in_row(everyone.is_counted)
    is_founded_later = any_in_row(everyone.exists) & ~everyone.exists[:, 0]
    surely_in_area = is_ever_counted | is_founded_later
    possibly_in_area = surely_in_area | everyone.exists[:, 0]
    if (surely_in_area == possibly_in_area).all():
        return surely_in_area

    without_them = _closest_comparison(_part_of(everyone, surely_in_area), timeline)
    with_them = _closest_comparison(_part_of(everyone, possibly_in_area), timeline)
    if with_them is not None and without_them is not None and with_them.ratio < without_them.ratio:
        return possibly_in_area
    return surely_in_area


def _part_of(area: Area, places: Bools) -> Area:
    if places.all():
        return area
    symptoms = np.array([symptom[places] for symptom in area.symptoms])
    return replace(area, counts=area.counts[places], symptoms=symptoms, last_steps=area.last_steps[places])


def _closest_comparison(area: Area, timeline: Timeline) -> Comparison | None:
    """Pair the control total with the general census that is closest in time, and the latest of several such."""
    years = timeline.years
    is_pair = np.outer(~np.isnan(area.control_totals), ~np.isnan(area.census_totals))
    if not is_pair.any():
        return None
    years_apart = np.where(is_pair, np.abs(np.subtract.outer(years, years)), np.inf)
    control_step, census_step = np.argwhere(years_apart == years_apart.min())[-1]
    return Comparison(
        total=area.control_totals[control_step],
        year=int(years[control_step]),
        places_sum=area.census_totals[census_step],
        places_year=int(years[census_step]),
    )
