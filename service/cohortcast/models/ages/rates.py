"""Find a run's rates: their columns, their exposure, their unit, and the ages to use."""

from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from cohortcast.core.ages import AgeGroups
from cohortcast.core.cube import Cube
from cohortcast.core.data import Data
from cohortcast.core.errors import Invalid, listing
from cohortcast.core.keyed_tables import by_year, with_ages
from cohortcast.core.tidy import Table
from cohortcast.core.units import scale_of
from cohortcast.models.ages.alignment import align_people, mismatch, require_same_scale
from cohortcast.stats.arrays import Bools, Floats, Ints, divide, last_observed, row_medians
from cohortcast.stats.life_table import LifeTables
from cohortcast.stats.smoothing import interpolate_rows
from cohortcast_schemas import Notice

Measure = Literal["mortality", "fertility", "proportion"]

EVENTS = ("deaths", "births")
HIGHEST_TFR = 15
NEGLIGIBLE_SHARE = 0.001  # of the TFR
DEFAULT_OPEN_AGE, LOWEST_OPEN_AGE = 100, 75
OPEN_GROUP_LEAP = 2  # over the rate of the group before


def stated_per(data: Data) -> int:
    return 1 if data.value in EVENTS else scale_of(data.unit)


def is_probability(column: str) -> bool:
    return "qx" in column.lower() or "prob" in column.lower()


@dataclass(frozen=True)
class Rates:
    """Arrays are (population, age, year), and rates are per person."""

    cube: Cube
    groups: AgeGroups
    rates: Floats
    exposure: Floats | None
    events: Floats | None
    warnings: tuple[Notice, ...]

    @classmethod
    def read(cls, data: Data, measure: Measure, per: int) -> Self:
        assert data.value is not None
        cube, warnings = Cube.of(data), list[Notice]()
        given, groups = cube.values(data.value), cube.groups
        if measure == "fertility":
            groups = groups.for_childbearing()
        exposure = cube.values("exposure") if "exposure" in data.table.values else None
        if "exposure" in data.inputs:
            if data.value in EVENTS:
                require_same_scale(data, "exposure")
            sex: Literal["female"] | None = "female" if measure == "fertility" else None
            aligned = align_people(
                data.inputs["exposure"], "exposure", cube.populations, groups, cube.timeline.years, sex
            )
            exposure, warnings = aligned.values, warnings + aligned.warnings
            if len(
                years := cube.timeline.years[np.isnan(exposure).all(axis=(0, 1)) & ~np.isnan(given).all(axis=(0, 1))]
            ):
                mismatch("exposure", f"it lacks {len(years)} of the years, from {years[0]} to {years[-1]}")
        if data.value not in EVENTS:
            rates, events = given / per, None if exposure is None else given / per * exposure
        elif exposure is None:
            raise Invalid(
                "missing_column",
                f"{data.value} needs the person-years behind it. Upload with rename=COLUMN:exposure, or name a "
                'series under "inputs": {"exposure": ...}.',
            )
        else:
            rates, events = divide(given, exposure), given
        _refuse_implausible(data, measure, rates, groups)
        warnings += _closed_ends(cube.groups, groups, rates)
        if per != 1:
            message = f"The rates are per {per:,} people, and so are the forecast rates. Other tables are per person."
            warnings.append(Notice(code="rates_scaled", message=message))
        return cls(cube, groups, rates, exposure, events, tuple(warnings))

    def observed(self, per: int) -> Table:
        """For backtests: the rates as they are, with no repair."""
        columns = {"actual": per * self.rates} | ({} if self.exposure is None else {"exposure": self.exposure})
        keys, years = with_ages(self.cube.populations, self.groups.labels), self.cube.timeline.years
        return by_year(keys, years, {name: column.reshape(len(keys), -1) for name, column in columns.items()})

    def default_open_age(self) -> int:
        """The highest age, from 90 to 100, from which nine years in ten have deaths; or an old age where some end."""
        given = self.rates if self.events is None else self.events
        ends = self.groups.starts[last_observed(given.swapaxes(1, 2))]
        return min(self._open_age_by_deaths(np.nan_to_num(given)), int(ends[ends >= LOWEST_OPEN_AGE].min(initial=999)))

    def _open_age_by_deaths(self, deaths: Floats) -> int:
        from_age_on = np.cumsum(deaths[:, ::-1], axis=1)[:, ::-1] > 0
        ample = (from_age_on.sum(axis=2) >= 0.9 * from_age_on[:, :1].sum(axis=2)).all(axis=0)
        starts = self.groups.starts
        suitable = starts[ample & (starts <= DEFAULT_OPEN_AGE) & (starts >= min(90, starts[-1])) & (starts > starts[0])]
        return int(suitable[-1]) if len(suitable) else int(starts[-1])

    def between(self, ages: tuple[int, int], measure: Measure, *, pool: bool) -> Self:
        span = self.groups.positions(*ages)
        older = slice(span.stop - 1, None)
        pool &= span.stop < len(self.groups)
        rates = self.rates[:, span].copy()
        exposure, events = (None if a is None else a[:, span].copy() for a in (self.exposure, self.events))
        if pool and self.exposure is not None and self.events is not None:
            assert exposure is not None and events is not None
            known = ~np.isnan(self.exposure + self.events)[:, older]
            exposure[:, -1] = np.nansum(self.exposure[:, older] * (known | self._above_own_open_group()[:, older]), 1)
            events[:, -1] = self.events[:, older].sum(axis=1, where=known)
            rates[:, -1] = divide(events[:, -1], exposure[:, -1])
        elif pool and measure == "mortality":
            rates[:, -1] = [_stationary_rate(part, self.groups.starts[older]) for part in self.rates[:, older]]
        elif pool:
            raise Invalid("missing_column", 'Proportions cannot be pooled without exposure. Set "older_ages": "drop".')

        groups, fates = self.groups.take(span, pooling=pool), []
        if span.start > 0:
            fates.append(f"Ages below {groups.starts[0]} were left out.")
        if span.stop < len(self.groups):
            fate = f"pooled into {groups.labels[-1]}, as far as they have values" if pool else "left out"
            fates.append(f"Ages from {self.groups.starts[span.stop]} were {fate}.")
        warnings = self.warnings + ((Notice(code="ages_limited", message=" ".join(fates)),) if fates else ())
        return replace(self, groups=groups, rates=rates, exposure=exposure, events=events, warnings=warnings)

    def _above_own_open_group(self) -> Bools:
        """In a year whose deaths end early with a leap in the rate, the last cell holds those of all older ages."""
        assert self.events is not None
        last = last_observed(self.events.swapaxes(1, 2))[:, None]
        top, below = (np.take_along_axis(self.rates, at, axis=1) for at in (last, np.maximum(last - 1, 0)))
        return np.asarray((np.arange(len(self.groups))[:, None] > last) & (top > OPEN_GROUP_LEAP * below))


def _closed_ends(given: AgeGroups, groups: AgeGroups, rates: Floats) -> list[Notice]:
    sums, changed = (
        np.nansum(rates, axis=(0, 2)),
        {0: groups.starts[0] != given.starts[0], -1: given.is_open > groups.is_open},
    )
    closed = [end for end, is_changed in changed.items() if is_changed and sums[end] > NEGLIGIBLE_SHARE * sums.sum()]
    spans = (f"{groups.labels[n]} as {groups.starts[n]} to {groups.starts[n] + groups.widths[n] - 1}" for n in closed)
    message = f"The rates were taken as those of women at these ages: {listing(spans)}. Otherwise, write the ages out."
    return [Notice(code="open_group_closed", message=message)] if closed else []


def _stationary_rate(rates: Floats, starts: Ints) -> Floats:
    """With no exposure to weigh by, the one rate that leaves life expectancy as it is."""
    return np.asarray(1 / LifeTables(starts).expectancy(interpolate_rows(np.where(rates > 0, rates, np.nan).T).T)[0])


def _refuse_implausible(data: Data, measure: Measure, rates: Floats, groups: AgeGroups) -> None:
    if (rates < 0).any():
        raise Invalid("negative_value", f"{data.value} has negative values, which no rate can have. Correct them.")
    all_die = (rates[:, -1] == 1).any() and ((rates[:, -1] == 1) | np.isnan(rates[:, -1])).all()
    if measure == "mortality" and data.value not in EVENTS and (all_die or is_probability(str(data.value))):
        raise Invalid(
            "implausible_rates",
            f"{data.value} holds probabilities of dying, and life tables need death rates (mx). Upload those, or "
            'model these with "transform": "logit".',
        )
    by_population = rates.reshape(-1, rates.shape[2])
    typical = np.nan_to_num(row_medians(by_population)).reshape(rates.shape[:2])
    peak = np.nan_to_num(rates).max(axis=2)
    too_high = {
        "mortality": typical > np.select([groups.starts < 5, groups.starts < 50, groups.starts < 90], [1, 0.25, 1], 10),
        "fertility": (peak > 1) | (typical @ groups.widths > HIGHEST_TFR)[:, None] & (typical == typical.max()),
        "proportion": peak > 1,
    }[measure]
    busiest = groups.starts[typical.sum(axis=0).argmax()]
    if measure == "fertility" and not too_high.any() and not 10 <= busiest < 50:
        raise Invalid(
            "implausible_rates", f"{data.value} peaks at age {busiest}, so it is no fertility. Use lee_carter."
        )
    if too_high.any():
        remedy = (
            "Give deaths or births and exposure in the same unit."
            if data.value in EVENTS
            else 'If it is per 1,000 or in per cent, upload it with that `unit`, or set the option "per" of a model '
            'that has one. Proportions need "transform": "logit", and counts the name deaths or births.'
        )
        age = too_high.any(axis=0).argmax()
        raise Invalid(
            "implausible_rates",
            f"{data.value} gives up to {peak[:, age].max():.4g} per person at age {groups.labels[age]}, which is too "
            f"high for {'a proportion' if measure == 'proportion' else measure}. {remedy}",
        )
