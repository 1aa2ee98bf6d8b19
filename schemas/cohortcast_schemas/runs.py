"""Runs: the request, the run as it goes, its provenance and its replay."""

from datetime import datetime
from typing import Annotated, Any, ClassVar, Literal, Self
from uuid import UUID

from pydantic import AfterValidator, Field, field_validator, model_validator

from cohortcast_schemas.common import Answer, Horizon, Level, Name, Notice, Page, Request, Text, VersionNumber, Year
from cohortcast_schemas.options.age_period_cohort import AgePeriodCohortOptions
from cohortcast_schemas.options.base import ModelOptions
from cohortcast_schemas.options.by_age import BrassOptions, FertilityCurveOptions, LeeCarterOptions, PcaVarOptions
from cohortcast_schemas.options.cohort import CohortComponentOptions
from cohortcast_schemas.options.fertility import FertilityTrendOptions
from cohortcast_schemas.options.households import HeadshipOptions, HouseholdPositionsOptions
from cohortcast_schemas.options.mortality import MortalityOptions
from cohortcast_schemas.options.municipal import (
    CensalRatioOptions,
    MunicipalAr2Options,
    MunicipalCohortOptions,
    MunicipalPooledOptions,
)
from cohortcast_schemas.options.time_series import ArimaOptions, BaselineOptions, BirthsArimaOptions
from cohortcast_schemas.quantities import Quantity
from cohortcast_schemas.series import Lineage


def _distinct_and_sorted(levels: list[int]) -> list[int]:
    return sorted(set(levels))


RunStatus = Literal["queued", "running", "succeeded", "failed", "cancelled"]
Where = dict[Text, Annotated[list[Text], Field(min_length=1)]]
Levels = Annotated[list[Level], Field(min_length=1, max_length=20), AfterValidator(_distinct_and_sorted)]


def _is_unused(value: object) -> bool:
    """Tell whether to leave a later field out of an answer: release 1.0.0's own `SeriesInput` would refuse it."""
    return not value


class SeriesInput(Request):
    series: Name
    version: VersionNumber | None = None
    """The latest by default."""
    where: Where = {}
    """Keep the rows whose key or label has one of these values."""
    where_not: Where = Field({}, exclude_if=_is_unused)
    """Leave out the rows whose key or label has one of these values, in any one of the columns named."""
    value: Text | None = None
    """The value column, where the series has several."""
    future: bool = Field(False, exclude_if=_is_unused)
    """For `cohort_component`: the years after the base are your assumptions. The years between them are
    interpolated, and the last is held."""


class RunInput(Request):
    run: UUID
    table: Text | None = None
    """One of its forecast tables: the first by default; for a control total, `total`; for a population,
    `population`."""


class DataRequest(SeriesInput):
    """What runs and backtests have in common."""

    # A request's own series is all history. As a class variable, this is no field of the request.
    future: ClassVar[bool] = False  # type: ignore[misc]

    from_year: Year | None = None
    to_year: Year | None = None
    horizon: Horizon | None = None
    """Steps after the last year used. Each model has its own default."""
    levels: Levels = [80, 95]
    inputs: dict[Text, Name | SeriesInput | RunInput] = {}
    """Further data, by role."""
    seed: int = Field(0, ge=0, le=2**53 - 1)
    note: Text | None = None

    @field_validator("inputs", mode="before")
    @classmethod
    def _future_is_of_a_series(cls, inputs: object) -> object:
        """Give one plain message in place of a fault for each form that an input may take."""
        if isinstance(inputs, dict):
            for given in inputs.values():
                if isinstance(given, dict) and {"run", "future"} <= given.keys():
                    raise ValueError('a run brings its own future, and "future" is for a series; remove it')
        return inputs

    @model_validator(mode="after")
    def _years_in_order(self) -> Self:
        if self.from_year and self.to_year and self.from_year > self.to_year:
            raise ValueError("from_year is after to_year; swap them")
        return self


class BaseRunRequest(DataRequest):
    model: str
    options: ModelOptions


class ConstantRun(BaseRunRequest):
    model: Literal["constant"]
    options: BaselineOptions = BaselineOptions()


class DriftRun(BaseRunRequest):
    model: Literal["drift"]
    options: BaselineOptions = BaselineOptions()


class ArimaRun(BaseRunRequest):
    model: Literal["arima"]
    options: ArimaOptions = ArimaOptions()


class MunicipalAr2Run(BaseRunRequest):
    model: Literal["municipal_ar2"]
    options: MunicipalAr2Options = MunicipalAr2Options()


class LeeCarterRun(BaseRunRequest):
    model: Literal["lee_carter"]
    options: LeeCarterOptions = LeeCarterOptions()


class BrassRun(BaseRunRequest):
    model: Literal["brass"]
    options: BrassOptions = BrassOptions()


class PcaVarRun(BaseRunRequest):
    model: Literal["pca_var"]
    options: PcaVarOptions = PcaVarOptions()


class FertilityCurveRun(BaseRunRequest):
    model: Literal["fertility_curve"]
    options: FertilityCurveOptions = FertilityCurveOptions()


class BirthsArimaRun(BaseRunRequest):
    model: Literal["births_arima"]
    options: BirthsArimaOptions = BirthsArimaOptions()


class HeadshipRun(BaseRunRequest):
    model: Literal["headship"]
    options: HeadshipOptions = HeadshipOptions()


class HouseholdPositionsRun(BaseRunRequest):
    model: Literal["household_positions"]
    options: HouseholdPositionsOptions = HouseholdPositionsOptions()


class MunicipalPooledRun(BaseRunRequest):
    model: Literal["municipal_pooled"]
    options: MunicipalPooledOptions = MunicipalPooledOptions()


class CensalRatioRun(BaseRunRequest):
    model: Literal["censal_ratio"]
    options: CensalRatioOptions = CensalRatioOptions()


class CohortComponentRun(BaseRunRequest):
    model: Literal["cohort_component"]
    options: CohortComponentOptions = CohortComponentOptions()


class MortalityRun(BaseRunRequest):
    model: Literal["mortality"]
    options: MortalityOptions = MortalityOptions()


class FertilityRun(BaseRunRequest):
    model: Literal["fertility"]
    options: FertilityTrendOptions = FertilityTrendOptions()


class AgePeriodCohortRun(BaseRunRequest):
    model: Literal["age_period_cohort"]
    options: AgePeriodCohortOptions = AgePeriodCohortOptions()


class MunicipalCohortRun(BaseRunRequest):
    model: Literal["municipal_cohort"]
    options: MunicipalCohortOptions = MunicipalCohortOptions()


RunRequest = Annotated[
    ConstantRun
    | DriftRun
    | ArimaRun
    | MunicipalAr2Run
    | LeeCarterRun
    | BrassRun
    | PcaVarRun
    | FertilityCurveRun
    | BirthsArimaRun
    | HeadshipRun
    | HouseholdPositionsRun
    | MunicipalPooledRun
    | CensalRatioRun
    | CohortComponentRun
    | MortalityRun
    | FertilityRun
    | AgePeriodCohortRun
    | MunicipalCohortRun,
    Field(discriminator="model"),
]


class RunTables(Answer):
    """The names that `table=` takes under each route; the first is the default."""

    forecast: list[str] = []
    parameters: list[str] = []
    diagnostics: list[str] = []


class Job(Answer):
    """What runs and backtests have in common."""

    id: UUID
    status: RunStatus
    progress: float
    """From 0 to 1."""
    series: str
    version: int
    where: dict[str, list[str]]
    where_not: dict[str, list[str]] = {}
    value: str | None
    from_year: int
    to_year: int
    """The last year used."""
    horizon: int
    levels: list[int]
    inputs: dict[str, SeriesInput | RunInput]
    seed: int
    note: str | None
    unit: str | None
    reference_date: str | None
    open_age: int | None
    warnings: list[Notice]
    error: Notice | None
    links: dict[str, str]
    created_at: datetime
    created_by: str
    started_at: datetime | None
    finished_at: datetime | None


class Run(Job):
    model: str
    options: dict[str, Any]
    """With every default filled in."""
    tables: RunTables
    quantities: dict[str, Quantity] = {}
    """What each forecast table measures, once the run has succeeded."""


class RunPage(Page):
    rows: list[Run]


class InputProvenance(Answer):
    role: str
    """`series` for the run's own series."""
    name: str | None
    version: int | None
    run: UUID | None
    """Set, in place of the name and version, where the input is another run."""
    content_hash: str
    """Of the series' version, or of that run's result."""
    where: dict[str, list[str]]
    where_not: dict[str, list[str]] = {}
    future: bool = False
    """Whether its years after the base were used as assumptions."""
    source: str | None
    lineage: Lineage | None = None
    """Set where the series was itself saved from a run."""
    provenance: "Provenance | None" = None
    """That of an input that is a run, or was saved from one, and so on down the chain."""


class Provenance(Answer):
    run: UUID
    """The id of the run or the backtest."""
    model: str | None
    """Null for a backtest, whose `options` are its candidates and its way of scoring."""
    inputs: list[InputProvenance]
    value: str | None
    from_year: int
    to_year: int
    horizon: int
    levels: list[int]
    options: dict[str, Any]
    seed: int
    service_version: str
    libraries: dict[str, str]
    created_by: str
    created_at: datetime
    finished_at: datetime
    result_hash: str
    """Of every parameter, diagnostic and forecast table."""


class Replay(Answer):
    identical: bool
    max_relative_difference: float
    """Over the numbers that both results have."""
    changed: list[str]
    """What differs from the stored run: tables as `forecast/places`, software as `libraries/numpy`."""


class ModelInfo(Answer):
    name: str
    summary: str
    needs: str
    """The columns that it takes."""
    inputs: dict[str, str]
    """The roles that `inputs` takes."""
    forecast_tables: list[str]
    default_horizon: int
    options_schema: dict[str, Any]
    source: str
    example: dict[str, Any]
    """A request that works on the example data."""


class ModelPage(Page):
    rows: list[ModelInfo]
