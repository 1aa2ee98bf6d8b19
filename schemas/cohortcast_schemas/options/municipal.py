"""Options of the models for places."""

from typing import Literal, Self

from pydantic import Field, model_validator

from cohortcast_schemas.common import Name, Text, Year
from cohortcast_schemas.options.assumptions import Interventions
from cohortcast_schemas.options.base import ModelOptions
from cohortcast_schemas.options.cohort import Age, require_sound_bands


class MunicipalAr2Options(ModelOptions):
    fallback: bool = True
    """Use the last estimate for a place whose fit is flagged `high_variance`."""
    variance_limit: float = Field(0.02 * 3**0.5, gt=0)
    """Flag a fit whose standard error three steps ahead exceeds this share of the last estimate."""
    interventions: Interventions = []


class MunicipalPooledOptions(ModelOptions):
    """The method learns its weights from the panel."""

    intervals: Literal["lasting", "full", "classic"] = "lasting"  # type: ignore[assignment]
    """`classic` gives normal bounds, and `full` those of the method's own past errors. `lasting` also allows, beyond
    three steps, for growth that goes on and does not fade as the forecast's does."""
    interventions: Interventions = []


class MunicipalCohortOptions(ModelOptions):
    PAPER = {"method": "hamilton_perry"}

    method: Literal["shares", "hamilton_perry"] = "shares"
    """`shares` projects the whole area, and each place's share of every cohort. `hamilton_perry` repeats each
    place's own last ratios."""
    age_bands: dict[Name, tuple[Age, Age | None]] = Field({}, max_length=50)
    """Sums for each place, such as {"school": [5, 17]}. Null as the last age means all older ones. By default
    0-4, 5-14, 15-24, 25-64 and 65+."""
    working_ages: tuple[Age, Age] | None = None
    """For the dependency ratios: 15 to 64 by default."""
    interventions: Interventions = []

    @model_validator(mode="after")
    def _bands_are_sound(self) -> Self:
        require_sound_bands(self.age_bands, self.working_ages)
        return self


class CensalRatioOptions(ModelOptions):
    census: Text = "population"
    """The column of census counts, empty in other years."""
    census_years: list[Year] = Field([], max_length=100)
    """The censuses to use. By default every year with counts."""
    symptoms: list[Text] = Field([], max_length=20)
    """By default every other value column that has figures in each census year, and in most others."""
    scale: bool = False
    """Scale the estimates to `inputs.control_total`."""
