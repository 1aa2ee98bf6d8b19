"""Read the population that a projection starts from, with its history."""

import json
from dataclasses import dataclass
from typing import Self

import numpy as np

from cohortcast.core.ages import AgeGroups
from cohortcast.core.cube import Cube, sex_named
from cohortcast.core.data import Data
from cohortcast.core.errors import Invalid, listing
from cohortcast.core.keyed_tables import crossed, with_ages
from cohortcast.core.notices import notice
from cohortcast.core.series import is_late_in_the_year
from cohortcast.core.tidy import Table
from cohortcast.models.cohort.sex_codes import remedy_for_sexes
from cohortcast.stats.arrays import Floats, Ints
from cohortcast.stats.life_table import Sex
from cohortcast_schemas import Notice

FEWEST_GROUPS = 3  # children, parents and an open group
SEXES: tuple[Sex, ...] = ("female", "male")
AGES_LISTED = 4  # Chosen: enough to show how wide the groups are


@dataclass(frozen=True)
class BasePopulation:
    """One population by sex, in age groups of one width from 0 to an open group. Its last year is the base."""

    sexes: list[Sex]  # women first
    keys: Table  # the series' own, with a row for each sex and age
    groups: AgeGroups
    years: Ints
    counts: Floats  # (sex, age, year)
    rates_lag: int  # 1 if a count of year t is carried forward by the rates of t + 1, and otherwise 0
    warnings: list[Notice]

    @classmethod
    def of(cls, data: Data) -> Self:
        """Read the series, or refuse one that cannot be projected."""
        cube = Cube.of(data)
        _require_one_population(cube)
        labelled_sexes = _sexes_of(cube)
        sexes = [sex for sex in SEXES if sex in labelled_sexes]
        rows = np.array([labelled_sexes.index(sex) for sex in sexes])

        groups = _projection_groups(cube.groups)
        first_own_groups = np.searchsorted(cube.groups.starts, groups.starts)
        counts = np.add.reduceat(cube.values(data.column)[rows], first_own_groups, axis=1)
        keys = with_ages(cube.populations.take(rows), groups.labels)
        _require_base_counts(keys, counts[..., -1], cube.timeline.last_year)

        return cls(
            sexes=sexes,
            keys=keys,
            groups=groups,
            years=cube.timeline.years,
            counts=counts,
            rates_lag=1 if is_late_in_the_year(data.reference_date) else 0,
            warnings=_assumptions(cube, sexes, labelled_sexes, groups),
        )

    @property
    def width(self) -> int:
        """This is the width of an age group, and so the length of a step."""
        return int(self.groups.widths[0])

    @property
    def base_year(self) -> int:
        return int(self.years[-1])

    @property
    def first_rates_year(self) -> int:
        """This is the first calendar year whose rates move the base forward."""
        return self.base_year + self.rates_lag

    def populations(self, sexes: list[Sex]) -> Table:
        """Give what an input is matched to: the keys that name this population, once for each of these sexes."""
        identity = self.keys.only([key for key in self.keys.keys if key not in ("sex", "age")])
        return crossed(identity.take(slice(1)), "sex", sexes)


def _require_one_population(cube: Cube) -> None:
    varying = [key for key in cube.populations.keys if key != "sex" and len(set(cube.populations[key])) > 1]
    if varying:
        first = json.dumps({key: [cube.populations[key][0]] for key in varying}, ensure_ascii=False)
        raise Invalid(
            "too_many_keys",
            f"The model projects one population, and the rows differ by {listing(varying)}. Select one, as in "
            f'"where": {first}.',
        )


def _sexes_of(cube: Cube) -> list[Sex | None]:
    """Give the sex of each of the series' populations. A series with no sex is taken to be of women."""
    if "sex" not in cube.populations:
        return ["female"]
    named = [sex_named(label) for label in cube.populations["sex"]]
    if None in named or set(named).isdisjoint(SEXES):
        labels = cube.populations["sex"].tolist()
        raise Invalid("unknown_sex", f"The sexes are {listing(labels)}. {remedy_for_sexes(labels)}")
    return named


def _projection_groups(own: AgeGroups) -> AgeGroups:
    """Find the groups of one width. Only the first may be split in the series, as 0 and 1-4 are."""
    width = int(own.widths[-2:].min())
    starts = np.arange(0, own.starts[-1] + 1, width)
    later_groups_are_even = (np.diff(own.starts[own.starts >= width]) == width).all()
    if len(starts) < FEWEST_GROUPS or not np.isin(starts, own.starts).all() or not later_groups_are_even:
        raise Invalid(
            "ages_do_not_fit",
            f"The ages are {listing(own.labels, AGES_LISTED)}, up to {own.labels[-1]}. A projection needs groups of "
            "one width, from 0 to an open group. Upload those.",
        )
    labels = own.labels[np.searchsorted(own.starts, starts)]
    if own.starts[1] < width:
        labels[0] = f"0-{width - 1}"
    return AgeGroups(labels=labels, starts=starts, widths=np.full(len(starts), width), is_open=True)


def _require_base_counts(keys: Table, base: Floats, year: int) -> None:
    unusable = np.flatnonzero(np.isnan(base) | (base < 0))
    if len(unusable):
        raise Invalid(
            "missing_values", f"In {year} there is no count for {keys.describe_keys(unusable)}. Add it, or set to_year."
        )


def _assumptions(cube: Cube, sexes: list[Sex], labelled_sexes: list[Sex | None], groups: AgeGroups) -> list[Notice]:
    warnings = list(cube.warnings)
    if len(sexes) == 1:
        taken = f"is {sexes[0]} alone" if "sex" in cube.populations else "has no sex, and was taken to be female"
        message = f"The population {taken}. The fertility rates apply to it, and births are of that sex."
        warnings.append(notice("one_sex", message))
    if "total" in labelled_sexes:
        warnings.append(notice("totals_left_out", "The sexes' total was left out."))
    if not cube.groups.is_open:
        warnings.append(notice("open_group_assumed", f"{groups.labels[-1]} was taken to hold all older ages too."))
    return warnings
