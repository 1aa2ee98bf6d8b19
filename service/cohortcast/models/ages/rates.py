"""A series' rates by population, age and year, with the counts behind them where those are known."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from cohortcast.core.ages import AgeGroups
from cohortcast.core.cube import Cube
from cohortcast.core.data import Data
from cohortcast.core.errors import Invalid, listing
from cohortcast.core.inputs import groups_of_input
from cohortcast.core.keyed_tables import by_year, with_ages
from cohortcast.core.notices import notice
from cohortcast.core.roles import Role
from cohortcast.core.tidy import Table
from cohortcast.models.ages import measures
from cohortcast.models.ages.censored_counts import with_withheld_counts, withheld_rate_notices
from cohortcast.models.ages.exposure import Exposure, has_own_exposure, input_exposure, own_exposure
from cohortcast.models.ages.measures import Measure
from cohortcast.models.ages.probabilities import death_rates_from, with_added_exposure
from cohortcast.models.ages.surfaces import TopGroup
from cohortcast.stats.arrays import Bools, Floats, Ints, divide, last_observed
from cohortcast.stats.life_table import LifeTables
from cohortcast.stats.smoothing import interpolate_rows
from cohortcast_schemas import Notice

NEGLIGIBLE_SHARE = 0.001  # Chosen: a share of the TFR too small to bear on any table
HIGHEST_OPEN_AGE = 100  # Chosen: deaths above it are too few for a trend
LOWEST_OPEN_AGE_FOR_SCARCE_DEATHS = 90  # Chosen: pooling from a younger age would hide too much of old age
LOWEST_OPEN_AGE = 75  # Chosen: a year whose values end below it has missing cells, and no open group
SHARE_OF_YEARS_WITH_DEATHS = 0.9  # Chosen: few zeros are then left in the open group
LONGEST_LIFESPAN = 200  # Chosen: far above any real one, and below that of rates which are 100 times too low
OPEN_GROUP_LEAP = 2  # Chosen: no closed group has this many times the rate of the one before


@dataclass(frozen=True, kw_only=True)
class Counts:
    """Deaths or births and their exposure, as (population, age, year), in the multiple that the series states."""

    events: Floats
    exposure: Floats
    scale: int  # the persons that a count of 1 stands for


@dataclass(frozen=True, kw_only=True)
class Rates:
    """Rates per person, as (population, age, year). `events` and `exposure` are in persons."""

    cube: Cube  # gives the populations and the years
    groups: AgeGroups
    rates: Floats
    counts: Counts | None
    warnings: tuple[Notice, ...]
    top_group: TopGroup = "given"

    @classmethod
    def read(
        cls,
        data: Data,
        measure: Measure,
        *,
        per: int | None = None,
        exposure: Role | None = None,
        keep_own_exposure: bool = False,
    ) -> Self:
        """Read the value column as rates: as it stands, as events over exposure, or from probabilities of dying.

        `per` overrules what the series says its rates are per. `exposure` is the role of the input that gives the
        person-years, if `data` has that input; for fertility its women are taken. The input then replaces the series'
        own column with a warning, unless `keep_own_exposure` is set.
        """
        per = per or data.per(data.column)
        cube = cube_for_rates(data, exposure, keep_own_exposure=keep_own_exposure)
        groups = cube.groups
        if measure == "fertility":
            groups = groups.for_childbearing()
            if exposure is not None:
                exposure = replace(exposure, sex="women")

        person_years = _find_exposure(data, cube, groups, exposure, keep_own=keep_own_exposure)
        if person_years is not None:
            _require_rates_or_counts(data)
        if measures.holds_events(data):
            read = cls._from_events(data, measure, cube, groups, person_years)
        else:
            read = cls._from_rates(data, measure, cube, groups, person_years, per)
        measures.require_plausible_rates(data, measure, read.rates, read.groups)

        warnings = [*cube.warnings, *read.warnings]
        if not measures.holds_events(data):
            warnings += withheld_rate_notices(data, read.rates)
        if measure == "fertility":
            warnings += _closed_end_notices(cube.groups, groups, read.rates)
        if measure == "mortality":
            warnings += _lifespan_notices(read.rates, read.groups)
        warnings += _scale_notices(data, per)
        is_converted = measure == "mortality" and data.quantity.kind == "probability"
        return replace(read, warnings=tuple(warnings), top_group="converted" if is_converted else "given")

    @classmethod
    def _from_events(
        cls, data: Data, measure: Measure, cube: Cube, groups: AgeGroups, exposure: Exposure | None
    ) -> Self:
        if exposure is None:
            raise Invalid(
                "missing_column",
                f"{data.column} needs the person-years behind it. Upload with rename=COLUMN:exposure, or name a "
                'series under "inputs": {"exposure": ...}.',
            )
        events = cube.values(data.column)
        measures.require_no_negatives(data, divide(events, exposure.values))
        completed = with_withheld_counts(data, cube, groups, measure, events, exposure.values)
        return cls(
            cube=cube,
            groups=groups,
            rates=divide(completed.events, exposure.values),
            counts=Counts(events=completed.events, exposure=exposure.values, scale=exposure.scale),
            warnings=(*exposure.warnings, *completed.warnings),
        )

    @classmethod
    def _from_rates(
        cls, data: Data, measure: Measure, cube: Cube, groups: AgeGroups, exposure: Exposure | None, per: int
    ) -> Self:
        rates = cube.values(data.column) / per
        measures.require_no_negatives(data, rates)
        warnings: tuple[Notice, ...] = ()
        if measure == "mortality" and data.quantity.kind == "probability":
            converted = death_rates_from(rates, cube, data.column)
            rates = converted.rates
            groups = converted.groups
            warnings = (converted.warning,)
            if exposure is not None:
                exposure = replace(exposure, values=with_added_exposure(exposure.values, converted))
        elif measure == "mortality":
            measures.require_no_certain_death(data, rates)

        if exposure is None:
            return cls(cube=cube, groups=groups, rates=rates, counts=None, warnings=warnings)
        counts = Counts(events=rates * exposure.values, exposure=exposure.values, scale=exposure.scale)
        return cls(cube=cube, groups=groups, rates=rates, counts=counts, warnings=(*exposure.warnings, *warnings))

    @cached_property
    def events(self) -> Floats | None:
        """These are the deaths or births, one by one."""
        return None if self.counts is None else self.counts.events * self.counts.scale

    @cached_property
    def exposure(self) -> Floats | None:
        """These are the person-years, one by one."""
        return None if self.counts is None else self.counts.exposure * self.counts.scale

    def observed(self, per: int) -> Table:
        """Give the rates with no repair, for backtests and charts. The exposure, as stated, can serve as weights."""
        keys = with_ages(self.cube.populations, self.groups.labels)
        columns = {"actual": per * self.rates.reshape(len(keys), -1)}
        if self.counts is not None:
            columns["exposure"] = self.counts.exposure.reshape(len(keys), -1)
        return by_year(keys, self.cube.timeline.years, columns)

    def default_open_age(self) -> int:
        """Choose the age from which to pool death rates: where deaths grow scarce, or where some year's values end."""
        deaths = self.rates if self.counts is None else self.counts.events
        open_age = _highest_age_with_ample_deaths(np.nan_to_num(deaths), self.groups.starts)
        if self.cube.is_top_summed:
            return open_age  # a year without it lacks a part of the sum, and has no younger open group
        top_ages = self.groups.starts[last_observed(deaths.swapaxes(1, 2))]
        return int(top_ages[top_ages >= LOWEST_OPEN_AGE].min(initial=open_age))

    def between(self, ages: tuple[int, int], measure: Measure, *, pool: bool) -> Self:
        """Keep the groups from one age to another. With `pool`, the last of them takes in the older ones."""
        span = self.groups.positions(*ages)
        pool = pool and span.stop < len(self.groups)
        rates = self.rates[:, span].copy()
        counts = self.counts
        if counts is not None:
            counts = replace(counts, events=counts.events[:, span].copy(), exposure=counts.exposure[:, span].copy())

        if pool:
            oldest = slice(span.stop - 1, None)
            if counts is not None:
                pooled = self._pooled_counts(oldest)
                counts.events[:, -1] = pooled.events
                counts.exposure[:, -1] = pooled.exposure
                rates[:, -1] = divide(pooled.events, pooled.exposure)
            elif measure == "mortality":
                rates[:, -1] = [_stationary_rate(own, self.groups.starts[oldest]) for own in self.rates[:, oldest]]
            else:
                raise Invalid(
                    "missing_column", 'Proportions cannot be pooled without exposure. Set "older_ages": "drop".'
                )

        groups = self.groups.take(span, pooling=pool)
        warnings = (*self.warnings, *_limit_notices(self.groups, groups, span, pooled=pool))
        top_group = self.top_group if span.stop == len(self.groups) else "given"
        if pool and counts is None:
            top_group = "converted"
        return replace(self, groups=groups, rates=rates, counts=counts, warnings=warnings, top_group=top_group)

    def _pooled_counts(self, oldest: slice) -> Counts:
        """Sum the counts of these groups into (population, year), as far as the exposure's deaths are known."""
        assert self.counts is not None
        events = self.counts.events[:, oldest]
        exposure = self.counts.exposure[:, oldest]
        has_both = ~np.isnan(exposure + events)
        is_covered = has_both | self._above_own_open_group(self.counts.events)[:, oldest]
        return Counts(
            events=events.sum(axis=1, where=has_both),
            exposure=np.nansum(exposure * is_covered, axis=1),
            scale=self.counts.scale,
        )

    def _above_own_open_group(self, events: Floats) -> Bools:
        """Mark the cells whose deaths a younger cell holds: those after a year's last, if that leaps in its rate."""
        last = last_observed(events.swapaxes(1, 2))[:, np.newaxis]
        last_rate = np.take_along_axis(self.rates, last, axis=1)
        rate_before = np.take_along_axis(self.rates, np.maximum(last - 1, 0), axis=1)
        is_older = np.arange(len(self.groups))[:, np.newaxis] > last
        return np.asarray(is_older & (last_rate > OPEN_GROUP_LEAP * rate_before))


def cube_for_rates(data: Data, exposure: Role | None, *, keep_own_exposure: bool = False) -> Cube:
    """Lay a series out. Its events are summed to the groups of the input of exposure, where those are wider."""
    if not measures.holds_events(data):
        if data.quantity.kind in ("unknown", "events"):
            data = data.taken_as("rate")
        return Cube.of(data)
    if exposure is None or exposure.name not in data.inputs or (keep_own_exposure and has_own_exposure(data)):
        return Cube.of(data)
    return Cube.of(data, within=groups_of_input(exposure, data.inputs[exposure.name]))


def _find_exposure(data: Data, cube: Cube, groups: AgeGroups, role: Role | None, *, keep_own: bool) -> Exposure | None:
    """Choose between the input and the series' own column. Under events, exposure is put in their scale."""
    scale = data.quantity.scale if measures.holds_events(data) else None
    own = own_exposure(data, cube, scale)
    if role is None or role.name not in data.inputs:
        return own
    if keep_own and own is not None:
        return own
    return input_exposure(role, data, cube, groups, scale)


def _highest_age_with_ample_deaths(deaths: Floats, starts: Ints) -> int:
    """Find the highest age, from 90 to 100, from which every population has deaths in nine years out of ten."""
    deaths_from_age_on = np.cumsum(deaths[:, ::-1], axis=1)[:, ::-1]
    years_with_deaths = (deaths_from_age_on > 0).sum(axis=2)
    is_ample = (years_with_deaths >= SHARE_OF_YEARS_WITH_DEATHS * years_with_deaths[:, :1]).all(axis=0)
    lowest = min(LOWEST_OPEN_AGE_FOR_SCARCE_DEATHS, starts[-1])
    suitable = starts[is_ample & (starts >= lowest) & (starts <= HIGHEST_OPEN_AGE) & (starts > starts[0])]
    if len(suitable):
        return int(suitable[-1])
    return int(starts[-1])


def _stationary_rate(rates: Floats, starts: Ints) -> Floats:
    """Pool rates (age, year) with no exposure to weigh them by, into the rate that keeps life expectancy as it is."""
    positive = np.where(rates > 0, rates, np.nan)
    filled = interpolate_rows(positive.T).T
    return np.asarray(1 / LifeTables(starts).expectancy(filled)[0])


def _closed_end_notices(given: AgeGroups, closed: AgeGroups, rates: Floats) -> list[Notice]:
    """Say which ages an open group of mothers was taken for, unless it has next to no births."""
    ends = []
    if closed.starts[0] != given.starts[0]:
        ends.append(0)
    if given.is_open:
        ends.append(len(closed) - 1)

    sums = np.nansum(rates, axis=(0, 2))
    readings = [
        f"{closed.labels[end]} as {closed.starts[end]} to {closed.starts[end] + closed.widths[end] - 1}"
        for end in ends
        if sums[end] > NEGLIGIBLE_SHARE * sums.sum()
    ]
    if not readings:
        return []
    message = (
        f"The rates were taken as those of women at these ages: {listing(readings)}. Otherwise, write the ages out."
    )
    return [notice("open_group_closed", message)]


def _require_rates_or_counts(data: Data) -> None:
    """Refuse a column of deaths or births that has an exposure, as counts do, and the unit of rates."""
    quantity = data.quantity
    if data.column in measures.STANDARD_EVENT_COLUMNS and quantity.is_relative and quantity.basis == "unit":
        raise Invalid(
            "quantity_needed",
            f"{data.column} has an exposure, as counts do, but its unit is {data.unit!r}. Upload it with "
            f"quantity={data.column}:events:1 if it holds counts, or quantity={data.column}:{quantity.kind}.",
        )


def _lifespan_notices(rates: Floats, groups: AgeGroups) -> list[Notice]:
    """Warn of death rates that are too low at the oldest ages, as when they were divided by 1,000 once too often."""
    top_rates = rates[:, -1][rates[:, -1] > 0]
    if not len(top_rates) or not (groups.is_open or groups.starts[-1] >= LOWEST_OPEN_AGE):
        return []
    lifespan = groups.starts[-1] + 1 / np.median(top_rates)
    if lifespan <= LONGEST_LIFESPAN:
        return []
    message = (
        f"At these death rates, those who reach {groups.starts[-1]} would live to {lifespan:,.0f}. Unless they are of "
        "one cause of death, check the units of the rates, or of the deaths and the exposure."
    )
    return [notice("implausible_lifespan", message)]


def _scale_notices(data: Data, per: int) -> list[Notice]:
    """Say what the rates are per, unless that is one person and nothing says otherwise."""
    sentences = []
    if per != 1:
        sentences.append(
            f"The rates are per {per:,} people, and so are the forecast rates. Other tables are per person."
        )
    quantity = data.quantity
    if quantity.is_relative and quantity.scale not in (1, per):
        sentences.append(f'The series says that its rates are per {quantity.scale:,}, and "per": {per} overruled it.')
    if not sentences:
        return []
    return [notice("rates_scaled", " ".join(sentences))]


def _limit_notices(given: AgeGroups, kept: AgeGroups, span: slice, *, pooled: bool) -> list[Notice]:
    """Say what became of the ages outside the span."""
    sentences = []
    if span.start > 0:
        sentences.append(f"Ages below {kept.starts[0]} were left out.")
    if span.stop < len(given):
        fate = f"pooled into {kept.labels[-1]}, as far as they have values" if pooled else "left out"
        sentences.append(f"Ages from {given.starts[span.stop]} were {fate}.")
    if not sentences:
        return []
    return [notice("ages_limited", " ".join(sentences))]
