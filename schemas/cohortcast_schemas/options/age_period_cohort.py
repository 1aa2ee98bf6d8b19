"""Options of the model `age_period_cohort`."""

from typing import Literal

from pydantic import Field, StrictInt

from cohortcast_schemas.options.by_age import AgePatternOptions


class AgePeriodCohortOptions(AgePatternOptions):
    structure: Literal["apc", "cbd", "m6", "m7", "plat", "rh"] = "apc"
    link: Literal["log", "logit"] = "log"
    edge_cohorts: StrictInt = Field(3, ge=0, le=20)
    """This many of the oldest cohorts, and of the youngest, have no weight in the fit."""
