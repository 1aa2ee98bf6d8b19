"""The rates of death and birth that drive each step: observed ones, and then a run's paths or the last ones held."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from cohortcast.core.ages import AgeGroups
from cohortcast.core.data import Upstream
from cohortcast.core.keyed_tables import NO_KEYS, crossed, with_ages
from cohortcast.models.cohort.fit import KnownRates
from cohortcast.models.cohort.leslie import AtAges, life_table_at, survival_ratios
from cohortcast.models.cohort.splitting import edges_of, split_fertility, split_mortality
from cohortcast.stats.arrays import Floats, Ints, divide
from cohortcast.stats.life_table import LifeTables, Sex


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """What is known of one kind of rates, by the input's own age groups."""

    sexes: list[Sex]
    groups: AgeGroups
    years: Ints
    rates: Floats  # (sex, age, year), per person
    is_person_years: bool  # whether `rates` holds a life table's Lx instead, for a radix of 1
    path_rows: Ints  # (sex, age): where each stands in a run's paths

    @classmethod
    def from_record(cls, known: KnownRates) -> Self:
        """Recover a schedule from a fit."""
        groups = AgeGroups.in_fit(known)
        sexes = list(dict.fromkeys(known.keys["sex"]))
        rates = known.rate if known.Lx is None else known.Lx
        assert rates is not None
        return cls(
            sexes=sexes,
            groups=groups,
            years=known.year,
            rates=rates.reshape(len(sexes), len(groups), -1),
            is_person_years=known.Lx is not None,
            path_rows=known.path_row.reshape(len(sexes), -1),
        )

    def to_record(self, first_rates_year: int) -> KnownRates:
        """Keep the years that the projection itself uses, or else the last."""
        kept = self.years >= min(first_rates_year, self.years[-1])
        keys = with_ages(crossed(NO_KEYS, "sex", self.sexes), self.groups.labels)
        rates = self.rates[..., kept].reshape(len(keys), -1)
        return KnownRates(
            keys=keys,
            year=self.years[kept],
            rate=None if self.is_person_years else rates,
            Lx=rates if self.is_person_years else None,
            age_start=np.tile(self.groups.starts, len(self.sexes)),
            age_width=np.tile(self.groups.widths, len(self.sexes)),
            path_row=self.path_rows.ravel(),
        )

    def known_in(self, year: int) -> Floats:
        """Give (sex, age, 1): the observed rates of the latest year up to this one, or else of the first."""
        latest = max(int(np.searchsorted(self.years, year, side="right")) - 1, 0)
        return self.rates[..., [latest]]

    def mean_rates(self, run: Upstream | None, first_years: Ints, width: int, draws: int) -> Iterator[Floats]:
        """Give (sex, age, path) for each step: the mean over its calendar years, which begin with `first_years`.

        A year takes the run's paths once those have begun, and until then the observed rates, as one path.
        """
        drawn_years: list[int] = []
        drawn: Iterator[Floats] = iter(())
        if run is not None:
            paths = run.paths(int(first_years[-1]) + width - 1, draws)
            drawn_years = paths.years.tolist()
            drawn = paths.by_step()

        latest_drawn = None
        for first_year in first_years.tolist():
            total: Floats | float = 0.0
            for year in range(first_year, first_year + width):
                while drawn_years and drawn_years[0] <= year:
                    drawn_years.pop(0)
                    latest_drawn = next(drawn)[self.path_rows]
                total = total + (self.known_in(year) if latest_drawn is None else latest_drawn)
            yield np.asarray(total) / width


def mortality_is_coarser(own: AgeGroups, target: AgeGroups) -> bool:
    """Tell whether one of the population's groups starts inside a closed group of the death rates."""
    return not (np.isin(target.starts, own.starts) | (target.starts > own.starts[-1])).all()


def fertility_is_coarser(own: AgeGroups, target: AgeGroups) -> bool:
    """Tell whether a group of mothers reaches into several of the population's."""
    width = int(target.widths[0])
    return bool((own.starts // width != (own.starts + own.widths - 1) // width).any())


def life_tables_by_step(
    mortality: Schedule, run: Upstream | None, first_years: Ints, target: AgeGroups, draws: int
) -> Iterator[list[AtAges]]:
    """Give each step's life tables on the population's ages, one for each sex."""
    for rates in mortality.mean_rates(run, first_years, int(target.widths[0]), draws):
        yield [_life_table(mortality, sex, own, target) for sex, own in zip(mortality.sexes, rates, strict=True)]


def _life_table(mortality: Schedule, sex: Sex, rates: Floats, target: AgeGroups) -> AtAges:
    if mortality.is_person_years:
        rows = np.searchsorted(mortality.groups.starts, target.starts)
        from_each_age_on = rates[::-1].cumsum(axis=0)[::-1]
        return AtAges(tx=from_each_age_on[rows], lx=_reaching(rates, mortality.groups)[rows])
    if mortality_is_coarser(mortality.groups, target):
        by_age = split_mortality(rates, mortality.groups, int(target.starts[-1]), sex)
        return life_table_at(LifeTables(np.arange(len(by_age)), sex), by_age, target.starts)
    return life_table_at(LifeTables(mortality.groups.starts, sex), rates, target.starts)


def _reaching(person_years: Floats, groups: AgeGroups) -> Floats:
    """Infer l(x) from L(x) alone, halfway between the groups on either side of x.

    The open group has no width, so its l(x) is that at which the rate of the group before it goes on.
    """
    alive = person_years[:-1] / groups.widths[:-1, np.newaxis]
    between = (alive[:-1] + alive[1:]) / 2
    at_open_group = alive[-1:] * np.sqrt(divide(alive[-1:], alive[-2:-1], 0.0))
    return np.concatenate([np.ones_like(alive[:1]), between, at_open_group])


def survival_by_step(
    mortality: Schedule, run: Upstream | None, first_years: Ints, target: AgeGroups, draws: int
) -> Iterator[Floats]:
    """Give each step's survival ratios on the population's ages, as (sex, age, path)."""
    for tables in life_tables_by_step(mortality, run, first_years, target, draws):
        yield np.array([survival_ratios(table.tx, int(target.widths[0])) for table in tables])


def fertility_by_step(
    fertility: Schedule, run: Upstream | None, first_years: Ints, target: AgeGroups, draws: int
) -> Iterator[Floats]:
    """Give each step's fertility rates on the population's ages, as (age, path). Finer ones are averaged."""
    width = int(target.widths[0])
    own = fertility.groups
    is_split = fertility_is_coarser(own, target)
    starts = np.arange(own.starts[0], edges_of(own)[-1]) if is_split else own.starts
    widths = np.ones_like(starts) if is_split else own.widths
    target_groups = np.minimum(starts // width, len(target) - 1)
    for rates in fertility.mean_rates(run, first_years, width, draws):
        by_age = split_fertility(rates[0], own) if is_split else rates[0]
        grouped = np.zeros((len(target), rates.shape[-1]))
        for group, rate, own_width in zip(target_groups, by_age, widths, strict=True):
            grouped[group] += rate * (own_width / width)
        yield grouped
