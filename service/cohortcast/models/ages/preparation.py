"""Prepare each population's rates for fitting: check that there are enough, repair them, and say what was done."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cohortcast.core.ages import AgeGroups
from cohortcast.core.errors import Invalid, counted, listing
from cohortcast.core.flags import naming
from cohortcast.core.notices import notice
from cohortcast.core.timeline import Timeline
from cohortcast.models.ages.distortion import distortion_of, tolerate
from cohortcast.models.ages.last_year import last_year_notices
from cohortcast.models.ages.measures import Measure
from cohortcast.models.ages.rates import NEGLIGIBLE_SHARE, Rates
from cohortcast.models.ages.repairs import EXPLANATIONS, Repaired, repair_counts, repair_rates
from cohortcast.models.ages.sparse_counts import posterior_rates, smoothing_message
from cohortcast.models.ages.surfaces import Surface, Surfaces
from cohortcast.stats.arrays import Bools, Floats, any_in_row, last_values
from cohortcast.stats.transforms import TRANSFORMS
from cohortcast_schemas import Intervention, Notice

FEWEST_AGES = 2  # one age has no pattern
AMPLE_YEARS = 15  # Chosen: with fewer, the error of the trend outweighs the yearly shocks within a usual horizon
LEAST_SHARE_OF_YEARS = 0.75  # Chosen: a VAR of yearly changes needs most years to have data
MOST_AGES_LISTED = 20  # Chosen: enough for both tails of fertility


@dataclass(frozen=True, kw_only=True)
class _History:
    """One population's figures as (age, year), from its first year with data. Counts are persons."""

    rates: Floats
    events: Floats | None
    exposure: Floats | None


class _Prepared(NamedTuple):
    """One population's surface, with the warnings about it."""

    surface: Surface
    warnings: list[Notice]


def read_surfaces(
    rates: Rates,
    measure: Measure,
    fewest_years: int,
    fewest_ages: int = FEWEST_AGES,
    interventions: Sequence[Intervention] = (),
) -> Surfaces:
    """Prepare every population. One that cannot be modelled is left out and named; if none can, that is refused.

    The surfaces are as observed: `interventions` only keeps the warnings from telling the user what they have said.
    """
    cube = rates.cube
    last_years = cube.last_years
    surfaces = []
    warnings = list(rates.warnings)
    refusals = []
    reasons = np.full(len(cube), "", dtype=object)
    for row in range(len(cube)):
        if last_years[row] < cube.timeline.last_year:
            reasons[row] = "retired"
            continue
        try:
            prepared = _prepare(rates, row, measure, fewest_years, fewest_ages)
        except Invalid as refusal:
            reasons[row] = refusal.code
            refusals.append(refusal)
        else:
            surfaces.append(prepared.surface)
            warnings += prepared.warnings
            if measure != "proportion":
                warnings += last_year_notices(prepared.surface, interventions)
    if not surfaces:
        raise refusals[0]

    is_left_out = reasons != ""
    if is_left_out.any():
        message = "Some populations get no forecast; the diagnostics table left_out says why."
        warnings.append(notice("left_out", message + naming(cube.populations, is_left_out)))
    why = {"last_year": last_years[is_left_out], "reason": reasons[is_left_out]}
    return Surfaces(
        each=surfaces,
        populations=cube.populations.take(~is_left_out),
        left_out=cube.populations.take(is_left_out).beside(why),
        warnings=warnings,
    )


def _prepare(rates: Rates, row: int, measure: Measure, fewest_years: int, fewest_ages: int) -> _Prepared:
    """Make the surface of the population in this row, or raise the reason why it has none."""
    timeline = rates.cube.timeline
    groups = rates.groups
    has_data = any_in_row(~np.isnan(rates.rates[row].T))
    _require_years(has_data, timeline, measure, fewest_years)

    window = slice(int(has_data.argmax()), None)
    history = _History(
        rates=rates.rates[row, :, window],
        events=None if rates.events is None else rates.events[row, :, window],
        exposure=None if rates.exposure is None else rates.exposure[row, :, window],
    )
    repaired = _repair(history, measure)
    modelled = _modelled_ages(history, repaired, groups, measure, fewest_ages)
    values = repaired.values[modelled]
    observed = np.where(_true_zeros(history, repaired, measure)[modelled], 0.0, np.exp(values))
    surface = Surface(
        key=rates.cube.populations.take(slice(row, row + 1)),
        groups=groups,
        held=np.where(modelled, np.nan, last_values(history.rates)),
        is_repaired=any_in_row(np.hstack(list(repaired.cells.values()))),
        years=timeline.years[window],
        step=timeline.step,
        has_data=has_data[window],
        values=values,
        observed=observed,
        counts=repaired.counts,
        top_group=rates.top_group,
    )
    if measure == "proportion":
        return _Prepared(surface=surface, warnings=_repair_notices(surface, repaired.cells))

    return _without_distortion(surface, history, repaired, measure)


def _require_years(has_data: Bools, timeline: Timeline, measure: Measure, fewest_years: int) -> None:
    """Refuse a population whose years with data are too few, too scattered, or without the last."""
    if has_data.sum() < fewest_years:
        raise Invalid(
            "too_few_years",
            f"Too few years: the model needs {fewest_years}, and {has_data.sum()} were found. "
            "Add years, or widen from_year and to_year.",
        )
    since_first = has_data[has_data.argmax() :]
    if measure == "fertility" and since_first.mean() < LEAST_SHARE_OF_YEARS:
        raise Invalid("too_many_gaps", "Over a quarter of the years are missing. Use evenly spaced years alone.")
    if not has_data[-1]:
        raise Invalid("last_year_missing", f"There is no rate in {timeline.last_year}. Set to_year to an earlier year.")


def _repair(history: _History, measure: Measure) -> Repaired:
    if measure == "proportion":
        return repair_rates(history.rates, TRANSFORMS["logit"])
    if measure == "mortality" and history.events is not None and history.exposure is not None:
        return repair_counts(history.events, history.exposure)
    return repair_rates(history.rates, TRANSFORMS["log"])


def _modelled_ages(
    history: _History, repaired: Repaired, groups: AgeGroups, measure: Measure, fewest_ages: int
) -> Bools:
    """Mark the ages that can be modelled. The others are held, except that a life table needs every age."""
    modelled = ~np.isnan(repaired.values[:, 0])
    is_empty = ~modelled if measure == "mortality" else np.isnan(history.rates).all(axis=1)
    if is_empty.any():
        lacking = "death" if measure == "mortality" else "value"
        raise Invalid(
            "empty_age",
            f"There is no {lacking} in any year at the age {listing(groups.labels[is_empty])}. "
            "Narrow `ages`, use wider groups, or give deaths with exposure.",
        )

    if measure == "fertility":
        mean_rates = np.nanmean(history.rates, axis=1)
        is_negligible = mean_rates < NEGLIGIBLE_SHARE * (mean_rates @ groups.widths)
        modelled &= ~(is_negligible & any_in_row(history.rates == 0))
    if modelled.sum() < fewest_ages:
        raise Invalid(
            "too_few_ages",
            f"The model needs {fewest_ages} ages with rates above 0, and {modelled.sum()} were found. "
            "Widen `ages`, or use `arima`.",
        )
    return np.asarray(modelled)


def _true_zeros(history: _History, repaired: Repaired, measure: Measure) -> Bools:
    """Mark the zeros that the observed rates keep."""
    zeros = (history.rates == 0) & ~repaired.cells["doubtful_zeros"]
    if measure == "mortality":
        zeros[-1] = False  # where nobody dies in the open group, life has no end
    return np.asarray(zeros)


def _without_distortion(surface: Surface, history: _History, repaired: Repaired, measure: Measure) -> _Prepared:
    """Smooth the rates if the stand-ins for zeros distort them; or warn, if there are no counts to smooth with."""
    modelled = surface.modelled
    widths = surface.groups.widths[modelled]
    distortion = distortion_of(measure, np.exp(surface.values), surface.observed, surface.starts, widths)
    if not distortion > 1:
        return _Prepared(surface=surface, warnings=_repair_notices(surface, repaired.cells))
    if history.events is None or history.exposure is None:
        warning = surface.notice("many_zeros", tolerate(measure, distortion))
        return _Prepared(surface=surface, warnings=[*_repair_notices(surface, repaired.cells), warning])

    undone = {"zero_deaths", "zero_cells"}
    if repaired.counts is None:
        undone.add("doubtful_zeros")  # they were judged without the counts, which now stand as they are
        rates = posterior_rates(measure, history.events[modelled], history.exposure[modelled], surface.starts)
    else:
        rates = posterior_rates(measure, repaired.counts.deaths, repaired.counts.exposure, surface.starts)
    every_age = np.ones(len(surface.groups), dtype=bool)
    smoothed = replace(surface, values=np.log(rates), is_repaired=every_age, is_smoothed=True)
    cells = {code: where for code, where in repaired.cells.items() if code not in undone}
    warning = surface.notice("sparse_counts", smoothing_message(measure))
    return _Prepared(surface=smoothed, warnings=[*_repair_notices(smoothed, cells), warning])


def _repair_notices(surface: Surface, repaired_cells: dict[str, Bools]) -> list[Notice]:
    """Name the cells that were repaired and the ages that are held, and warn of a short history."""
    labels = surface.groups.labels
    warnings = []
    for code, cells in repaired_cells.items():
        found = np.argwhere(cells & surface.modelled[:, np.newaxis])
        if len(found):
            named = listing(f"age {labels[age]} in {surface.years[step]}" for age, step in found)
            warnings.append(surface.notice(code, f"{EXPLANATIONS[code]} ({counted(len(found), 'cell')}: {named})."))

    year_count = int(surface.has_data.sum())
    if year_count < AMPLE_YEARS:
        message = f"Only {year_count} years were fitted, so the trend is very uncertain and the intervals may be vast."
        warnings.append(surface.notice("short_history", message))
    if not surface.modelled.all():
        held = listing(labels[~surface.modelled], MOST_AGES_LISTED)
        message = f"These ages are 0, 1 or too small to model, and keep their last value: {held}."
        warnings.append(surface.notice("age_held", message))
    return warnings
