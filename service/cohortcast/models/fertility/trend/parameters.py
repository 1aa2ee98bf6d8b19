"""The stored fit of `fertility`. It describes the last ordinary year, in the symbols of `model.py`."""

from dataclasses import dataclass

from cohortcast.core.fits import Fit, Record
from cohortcast.core.tidy import Table
from cohortcast.models.ages.surfaces import AgeRows
from cohortcast.models.fertility.fertility_fit import FertilityFit
from cohortcast.stats.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class TrendByAge(Record):
    """A row for each age. The parameters are NaN at an age that is held."""

    keys: Table
    root: Floats  # z, the fourth root of the rate over the TFR
    root_se: Floats
    slope: Floats  # s, the yearly change of z
    slope_se: Floats
    shock_size: Floats  # the multiple of the usual shocks that this age gets
    women: Floats  # the person-years that set the size of chance
    pulse_log_rate: Floats | None = None  # the last year's log rate, where the series ends inside a pulse
    ages: AgeRows


@dataclass(frozen=True, kw_only=True)
class TrendByPopulation(Record):
    """One row."""

    keys: Table
    last_ordinary_year: int
    log_tfr: float  # of the modelled ages
    log_tfr_se: float
    slope: float  # b, the yearly change of log TFR
    slope_se: float
    chance_sd: float  # of one year's log TFR, with the passing noise of a short history


@dataclass(frozen=True, kw_only=True)
class TrendPopulation(Fit):
    """One population's fit."""

    by_age: TrendByAge
    by_population: TrendByPopulation

    @property
    def key(self) -> Table:
        """This is the population's key, with its labels."""
        return self.by_population.keys

    @property
    def ages(self) -> AgeRows:
        """These are all its ages, modelled or held."""
        return self.by_age.ages


@dataclass(frozen=True, kw_only=True)
class TrendFit(FertilityFit[TrendPopulation]):
    """The fits of a run's populations."""

    populations: list[TrendPopulation]
