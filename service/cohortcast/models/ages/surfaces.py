"""One population's rates by age and year, repaired and on the model's scale; and the ages that a fit stores."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from cohortcast.core.ages import AgeGroups
from cohortcast.core.fits import Record, Texts
from cohortcast.core.flags import joined
from cohortcast.core.keyed_tables import with_ages
from cohortcast.core.notices import notice
from cohortcast.core.tidy import Table
from cohortcast.models.ages.probabilities import sex_of
from cohortcast.models.ages.repairs import DeathCounts
from cohortcast.stats.arrays import Bools, Floats, Ints
from cohortcast.stats.life_table import LifeTables
from cohortcast_schemas import Notice

# Where the top group's rate is from: the series, a life table of the series' figures, or a curve through younger ages.
TopGroup = Literal["given", "converted", "added"]


@dataclass(frozen=True, kw_only=True)
class AgeRows(Record):
    """The columns with which every model's table `by_age` ends. There is a row for each age of one population."""

    keys: Table
    age_start: Ints
    age_width: Ints
    held: Floats  # the last value of an age that is carried forward; NaN where the age is modelled
    flags: Texts

    @property
    def modelled(self) -> Bools:
        """This marks the ages that the model forecasts."""
        return np.isnan(self.held)

    @property
    def groups(self) -> AgeGroups:
        """These are the rows' age groups."""
        return AgeGroups.in_fit(self)

    @property
    def life_tables(self) -> LifeTables:
        """These are the life-table rules for the rows' ages and sex."""
        return LifeTables(self.age_start, sex_of(self.keys))

    def model_used(self, model: str) -> Texts:
        """Name what forecasts each age: the model, or `constant` where the age is held."""
        return np.where(self.modelled, model, "constant")


@dataclass(frozen=True, kw_only=True)
class Surface:
    """One population, ready to be fitted. Matrices are (modelled age, year), and any other age is held."""

    key: Table  # one row, or no columns for a single population
    groups: AgeGroups  # all of them, modelled or held
    held: Floats  # (age,): the last value, or NaN where the age is modelled
    is_repaired: Bools  # (age,)
    years: Ints  # from the population's first year with data
    step: int
    has_data: Bools  # (year,): False where a whole year was interpolated
    values: Floats  # log rates, or logits of proportions
    observed: Floats  # the rates with their zeros, for life tables of the past
    counts: DeathCounts | None  # for mortality with exposure
    is_smoothed: bool = False  # whether `values` are those of `sparse_counts.py`
    top_group: TopGroup = "given"

    @property
    def modelled(self) -> Bools:
        """This marks the ages that the model forecasts."""
        return np.isnan(self.held)

    @property
    def starts(self) -> Ints:
        """These are the first ages of the modelled groups."""
        return self.groups.starts[self.modelled]

    @property
    def life_tables(self) -> LifeTables:
        """These are the life-table rules for the population's ages and sex."""
        return LifeTables(self.groups.starts, sex_of(self.key))

    def age_rows(self) -> AgeRows:
        """Describe the ages, for the fit's table `by_age`."""
        return AgeRows(
            keys=with_ages(self.key, self.groups.labels),
            age_start=self.groups.starts,
            age_width=self.groups.widths,
            held=self.held,
            flags=joined({"age_held": ~self.modelled, "cells_repaired": self.is_repaired & self.modelled}),
        )

    def on_all_ages(self, column: Floats) -> Floats:
        """Give a column for the modelled ages a row for every age, with NaN at those that are held."""
        whole = np.full(len(self.groups), np.nan)
        whole[self.modelled] = column
        return whole

    def in_years_with_data(self, by_year: Floats) -> Floats:
        """Blank the years that were interpolated, along the last axis."""
        return np.where(self.has_data, by_year, np.nan)

    def notice(self, code: str, detail: str) -> Notice:
        """Make a warning that names the population."""
        if not self.key.keys:
            return notice(code, detail)
        return notice(code, f"{self.key.describe_key(0)}: {detail}")


@dataclass(frozen=True, kw_only=True)
class Surfaces:
    """The populations of a run that can be fitted, and those that cannot."""

    each: list[Surface]
    populations: Table  # the keys of `each`
    left_out: Table  # the others' keys, with `last_year` and `reason`
    warnings: list[Notice]

    @property
    def groups(self) -> AgeGroups:
        """These are the age groups, which all populations share."""
        return self.each[0].groups
