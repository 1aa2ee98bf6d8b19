"""The stored fit of `mortality`. The symbols are those at the head of `model.py`."""

from dataclasses import dataclass

from cohortcast.core.fits import Record
from cohortcast.core.tidy import Table
from cohortcast.models.ages.surfaces import AgeRows
from cohortcast.models.mortality.age_pattern_model import AgePatternFit, PopulationFit
from cohortcast.models.mortality.residuals import ResidualModel
from cohortcast.stats.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class MortalityByAge(Record):
    """A row for each age. A decline is the fall of the log rate in a year."""

    keys: Table
    past_decline: Floats  # over the whole history
    recent_decline: Floats
    first_decline: Floats  # from which the forecast starts
    final_decline: Floats  # into which that fades
    residuals: ResidualModel
    ages: AgeRows


@dataclass(frozen=True, kw_only=True)
class MortalityByPopulation(Record):
    """One row."""

    keys: Table
    year_sd: float  # of the passing shock that a year gives to all ages
    has_counts: bool  # whether the noise is Poisson
    has_open_group: bool  # whether the top group is known, or was judged, to take in all older ages
    open_rate_factor: float  # what life tables multiply its rate by; see `growing_group.py`


@dataclass(frozen=True, kw_only=True)
class MortalityPopulation(PopulationFit):
    """One population's fit."""

    by_age: MortalityByAge
    by_population: MortalityByPopulation


@dataclass(frozen=True, kw_only=True)
class MortalityFit(AgePatternFit[MortalityPopulation]):
    """The fits of a run's populations."""

    populations: list[MortalityPopulation]
