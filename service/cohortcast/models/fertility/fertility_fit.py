"""What the stored fit of every fertility model has."""

from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from cohortcast.core.fits import Fit, YearlyRecord
from cohortcast.core.tidy import Table
from cohortcast.core.timeline import Timeline
from cohortcast.models.ages.future_population import FuturePopulation
from cohortcast.models.ages.surfaces import AgeRows
from cohortcast.stats.arrays import Floats


class FittedPopulation(Protocol):
    """One population's fit, under any model."""

    @property
    def key(self) -> Table: ...
    @property
    def ages(self) -> AgeRows: ...


Population = TypeVar("Population", bound=FittedPopulation)


@dataclass(frozen=True, kw_only=True)
class PastRates(YearlyRecord):
    """The observed rates by population and age, as far back as the women of childbearing age have lived through."""

    rate: Floats  # per woman; NaN where there is none
    period_years: int  # how many years a rate is for


@dataclass(frozen=True, kw_only=True)
class FertilityFit(Fit, Generic[Population]):
    """The fits of a run's populations. A subclass declares `populations` again with its own type, for the codec."""

    populations: list[Population]
    women: FuturePopulation | None  # with `inputs.population`
    timeline: Timeline
    past_rates: PastRates | None  # None in a run that release 1.0.0 stored
