"""Options of the cohort-component projection."""

from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from cohortcast_schemas.common import Name
from cohortcast_schemas.options.assumptions import Interventions
from cohortcast_schemas.options.base import ModelOptions

Age = Annotated[int, Field(ge=0, le=150)]


def require_sound_bands(age_bands: Mapping[str, tuple[int, int | None]], working_ages: tuple[int, int] | None) -> None:
    """Refuse a band that ends before it begins, or has the name of another indicator."""
    bands = list(age_bands.values())
    if working_ages is not None:
        bands.append(working_ages)
    for first, last in bands:
        if last is not None and last < first:
            raise ValueError("a band of ages ends before it begins; swap its ages")
    for name in age_bands:
        if name == "median_age" or name.endswith("dependency_ratio"):
            raise ValueError("a band has the name of an indicator that is always given; choose another")


class CohortComponentOptions(ModelOptions):
    migration: Literal["auto", "given", "residual", "zero"] = "auto"
    """`auto` is `given` with `inputs.migration`; else `residual` if the history allows and no preset is set; else
    `zero`."""
    migration_window: int = Field(30, ge=3, le=200)
    """The years of history from which `residual` learns."""
    sex_ratio_at_birth: float = Field(1.05, ge=0.5, le=2)
    """Boys born for each girl."""
    age_bands: dict[Name, tuple[Age, Age | None]] = Field({}, max_length=50)
    """Indicators of your own, such as {"primary_school": [6, 11]}. Null as the last age means all older ones."""
    working_ages: tuple[Age, Age] | None = None
    """For the dependency ratios: 15 to 64 by default. Where the groups do not allow that, there are none."""
    paths: int = Field(1000, ge=2, le=5000, multiple_of=2)
    interventions: Interventions = []

    @model_validator(mode="after")
    def _bands_are_sound(self) -> Self:
        require_sound_bands(self.age_bands, self.working_ages)
        return self
