"""The stored fit of `age_period_cohort`. The symbols are those at the head of `structures.py`."""

from dataclasses import dataclass

import numpy as np

from cohortcast.core.fits import Columns, Record
from cohortcast.core.tidy import Table
from cohortcast.models.ages.surfaces import AgeRows
from cohortcast.models.mortality.age_pattern_model import AgePatternFit, PopulationFit
from cohortcast.models.mortality.age_period_cohort.cohort_effects import CohortProcess
from cohortcast.models.mortality.residuals import ResidualModel
from cohortcast.stats.arrays import Bools, Floats, Ints


@dataclass(frozen=True, kw_only=True)
class EffectsByAge(Record):
    """A row for each age. A last group that is not fitted repeats the effects of the age before it."""

    keys: Table
    ax: Floats | None
    responses: Columns  # b1, b2 and b3: what multiplies each k
    follows_age: Ints  # the age whose predictor moves this row: its own, if it is fitted
    residuals: ResidualModel
    ages: AgeRows

    @property
    def bx(self) -> Floats:
        """These are the responses, as (age, index)."""
        return np.column_stack([self.responses[name] for name in sorted(self.responses)])


@dataclass(frozen=True, kw_only=True)
class EffectsByYear(Record):
    """A row for each year up to the last ordinary one. The indexes are NaN in a year that has no weight."""

    keys: Table
    year: Ints
    indexes: Columns  # k1, k2 and k3

    @property
    def kt(self) -> Floats:
        """These are the indexes, as (index, year)."""
        return np.vstack([self.indexes[name] for name in sorted(self.indexes)])


@dataclass(frozen=True, kw_only=True)
class EffectsByCohort(Record):
    """A row for each year of birth, from the oldest cohort with weight to the youngest."""

    keys: Table
    year: Ints  # of birth
    gc: Floats
    is_estimated: Bools  # if not, the cohort has no weight, and its effect is interpolated


@dataclass(frozen=True, kw_only=True)
class IndexWalk(Record):
    """The joint random walk, with a row for each index under the key `term`."""

    keys: Table
    drift: Floats
    drift_se: Floats
    sigma: Floats
    covariances: Columns  # of this index's shock with that of each index

    @property
    def covariance(self) -> Floats:
        """This is the covariance matrix of the shocks."""
        return np.column_stack([self.covariances[name] for name in sorted(self.covariances)])


@dataclass(frozen=True, kw_only=True)
class EffectsByPopulation(Record):
    """One row."""

    keys: Table
    cohort_process: CohortProcess | None
    steps: int  # the years that the drifts were measured over
    degrees_of_freedom: int  # of Student's t in full bounds


@dataclass(frozen=True, kw_only=True)
class AgePeriodCohortPopulation(PopulationFit):
    """One population's fit."""

    by_age: EffectsByAge
    by_year: EffectsByYear
    by_cohort: EffectsByCohort | None
    by_term: IndexWalk
    by_population: EffectsByPopulation


@dataclass(frozen=True, kw_only=True)
class AgePeriodCohortFit(AgePatternFit[AgePeriodCohortPopulation]):
    """The fits of a run's populations."""

    populations: list[AgePeriodCohortPopulation]
