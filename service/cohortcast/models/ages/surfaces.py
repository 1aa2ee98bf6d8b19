"""One population's rates by age and year, repaired and on the model's scale."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cohortcast.core.ages import AgeGroups
from cohortcast.core.cube import sex_named
from cohortcast.core.errors import Invalid, counted, listing
from cohortcast.core.flags import joined, naming
from cohortcast.core.keyed_tables import with_ages
from cohortcast.core.tidy import FLAGS, Table
from cohortcast.models.ages import distortion as sparse
from cohortcast.models.ages.measures import Measure
from cohortcast.models.ages.rates import NEGLIGIBLE_SHARE, Rates
from cohortcast.models.ages.repairs import EXPLANATIONS, Repaired, repair_counts, repair_rates
from cohortcast.stats.arrays import Bools, Floats, Ints, any_in_row, last_values
from cohortcast.stats.life_table import LifeTables
from cohortcast.stats.random_walk import ends_in_a_shock
from cohortcast.stats.transforms import TRANSFORMS
from cohortcast_schemas import Notice

AMPLE_YEARS = 15


@dataclass(frozen=True)
class Surface:
    """Arrays have a row for each modelled age. Any other age is `held` at its last value."""

    key: Table
    groups: AgeGroups
    held: Floats  # for every age; NaN where it is modelled
    years: Ints
    step: int
    has_data: Bools  # by year
    values: Floats
    observed: Floats  # rates with their zeros, for life tables of the past
    deaths: Floats | None
    exposure: Floats | None
    repaired: Bools  # for every age

    @property
    def modelled(self) -> Bools:
        return np.isnan(self.held)

    @property
    def starts(self) -> Ints:
        return self.groups.starts[self.modelled]

    @property
    def life_tables(self) -> LifeTables:
        return life_tables_for(self.key, self.groups)

    def by_age(self, columns: dict[str, Any]) -> Table:
        """A row for every age, from columns for the modelled ones."""
        full = {name: np.full(len(self.groups), np.nan) for name in columns}
        for name, column in columns.items():
            full[name][self.modelled] = column
        ages = {"age_start": self.groups.starts, "age_width": self.groups.widths, "held": self.held}
        flags = joined({"age_held": ~self.modelled, "cells_repaired": self.repaired & self.modelled})
        return with_ages(self.key, self.groups.labels).beside({**full, **ages, FLAGS: flags})

    def notice(self, code: str, detail: str) -> Notice:
        whose = f"{self.key.describe_key(0)}: " if self.key.keys else ""
        return Notice(code=code, message=f"{whose}{detail}")


def life_tables_for(key: Table, groups: AgeGroups) -> LifeTables:
    return LifeTables(groups.starts, (sex_named(key["sex"][0]) if "sex" in key else None) or "total")


@dataclass(frozen=True)
class Surfaces:
    each: list[Surface]
    populations: Table
    left_out: Table
    warnings: list[Notice]


def read_surfaces(rates: Rates, measure: Measure, fewest_years: int, fewest_ages: int = 2) -> Surfaces:
    """A population that cannot be modelled is left out and named. If none can, the request is refused."""
    cube, surfaces, warnings = rates.cube, [], list(rates.warnings)
    reasons, first_refusal = np.full(len(cube), "", dtype=object), None
    for row, last_year in enumerate(cube.last_years):
        try:
            if last_year < cube.timeline.last_year:
                raise Invalid("retired", "It has no rows in the last year.")
            surface, repairs = _surface(rates, row, measure, fewest_years, fewest_ages)
        except Invalid as refusal:
            reasons[row] = refusal.code
            first_refusal = first_refusal or (refusal if refusal.code != "retired" else None)
        else:
            surfaces.append(surface)
            warnings += repairs
    if not surfaces:
        assert first_refusal is not None
        raise first_refusal
    gone = reasons != ""
    populations = cube.populations
    left_out = populations.take(gone).beside({"last_year": cube.last_years[gone], "reason": reasons[gone]})
    if gone.any():
        message = "Some populations get no forecast; the diagnostics table left_out says why."
        warnings.append(Notice(code="left_out", message=message + naming(populations, gone)))
    return Surfaces(surfaces, populations.take(~gone), left_out, warnings)


def _surface(
    rates: Rates, row: int, measure: Measure, fewest_years: int, fewest_ages: int
) -> tuple[Surface, list[Notice]]:
    timeline, groups = rates.cube.timeline, rates.groups
    has_data = any_in_row(~np.isnan(rates.rates[row].T))
    if has_data.sum() < fewest_years:
        raise Invalid(
            "too_few_years",
            f"Too few years: the model needs {fewest_years}, and {has_data.sum()} were found. "
            "Add years, or widen from_year and to_year.",
        )
    if measure == "fertility" and has_data[has_data.argmax() :].mean() < 0.75:
        raise Invalid("too_many_gaps", "Over a quarter of the years are missing. Use evenly spaced years alone.")
    if not has_data[-1]:
        raise Invalid("last_year_missing", f"There is no rate in {timeline.last_year}. Set to_year to an earlier year.")
    window = slice(int(has_data.argmax()), None)
    given = rates.rates[row, :, window]
    if measure == "mortality" and rates.events is not None and rates.exposure is not None:
        repaired = repair_counts(rates.events[row, :, window], rates.exposure[row, :, window])
    else:
        repaired = repair_rates(given, TRANSFORMS["logit" if measure == "proportion" else "log"])

    unusable = np.isnan(repaired.values[:, 0])
    if len(empty := groups.labels[unusable if measure == "mortality" else np.isnan(given).all(axis=1)]):
        raise Invalid(
            "empty_age",
            f"There is no {'death' if measure == 'mortality' else 'value'} in any year at the age {listing(empty)}. "
            "Narrow `ages`, use wider groups, or give deaths with exposure.",
        )
    if measure == "fertility":
        level = np.nanmean(given, axis=1)
        unusable |= (given == 0).any(axis=1) & (level < NEGLIGIBLE_SHARE * (level @ groups.widths))
    if (~unusable).sum() < fewest_ages:
        raise Invalid(
            "too_few_ages",
            f"The model needs {fewest_ages} ages with rates above 0, and {(~unusable).sum()} were found. "
            "Widen `ages`, or use `arima`.",
        )
    values, starts, smoothing = repaired.values[~unusable], groups.starts[~unusable], None
    zeros = (given == 0) & ~repaired.cells["doubtful_zeros"]
    zeros[-1] &= measure != "mortality"  # where nobody dies in the open group, life has no end
    observed = np.where(zeros[~unusable], 0.0, np.exp(values))
    distortion = sparse.distortion(measure, np.exp(values), observed, starts, groups.widths[~unusable])
    doubt = sparse.tolerated(measure, distortion) if distortion > 1 and rates.events is None else None
    if distortion > 1 and rates.events is not None and rates.exposure is not None:
        events, exposure = rates.events[row, ~unusable, window], rates.exposure[row, ~unusable, window]
        if repaired.deaths is not None and repaired.exposure is not None:
            events, exposure = repaired.deaths, repaired.exposure
        values, smoothing = sparse.steadied(measure, events, exposure, starts)
        undone = ["zero_deaths", "zero_cells", *(["doubtful_zeros"] if repaired.deaths is None else [])]
        repaired = replace(repaired, cells={code: at for code, at in repaired.cells.items() if code not in undone})
    surface = Surface(
        key=rates.cube.populations.take(slice(row, row + 1)),
        groups=groups,
        held=np.where(unusable, last_values(given), np.nan),
        years=timeline.years[window],
        step=timeline.step,
        has_data=has_data[window],
        values=values,
        observed=observed,
        deaths=repaired.deaths,
        exposure=repaired.exposure,
        repaired=any_in_row(np.hstack(list(repaired.cells.values()))) | bool(smoothing),
    )
    notices = _repair_notices(surface, repaired)
    notices += [
        surface.notice(code, said) for code, said in (("sparse_counts", smoothing), ("many_zeros", doubt)) if said
    ]
    return surface, notices + (_odd_last_year(surface) if measure != "proportion" else [])


def _odd_last_year(surface: Surface) -> list[Notice]:
    """The forecast starts from the last year, and its trend runs through it."""
    weights = None if surface.deaths is None else surface.deaths.sum(axis=1)
    level = np.average(surface.values, axis=0, weights=weights)
    if not ends_in_a_shock(level[None])[0]:
        return []
    message = (
        f"The rates change by {np.expm1(level[-1] - level[-2]):+.0%} in {surface.years[-1]}, far more than "
        "usual, and the forecast goes on from there. If that year is incomplete or exceptional, set to_year before it."
    )
    return [surface.notice("last_year_outlier", message)]


def _repair_notices(surface: Surface, repaired: Repaired) -> list[Notice]:
    labels, notices = surface.groups.labels, []
    for code, cells in repaired.cells.items():
        if len(found := np.argwhere(cells & surface.modelled[:, None])):
            named = listing(f"age {labels[age]} in {surface.years[year]}" for age, year in found)
            notices.append(surface.notice(code, f"{EXPLANATIONS[code]} ({counted(len(found), 'cell')}: {named})."))
    if (years := int(surface.has_data.sum())) < AMPLE_YEARS:
        message = f"Only {years} years were fitted, so the trend is very uncertain and the intervals may be vast."
        notices.append(surface.notice("short_history", message))
    if not surface.modelled.all():
        held = listing(labels[~surface.modelled], 20)
        notices.append(
            surface.notice("age_held", f"These ages are 0, 1 or too small to model, and keep their last value: {held}.")
        )
    return notices
