"""Options of the model `age_period_cohort`."""

from typing import Literal

from pydantic import Field, StrictInt

from cohortcast_schemas.options.by_age import Age, AgePatternOptions


class AgePeriodCohortOptions(AgePatternOptions):
    PAPER = {"jump_off": "fitted"}

    ages: tuple[Age, Age] | None = None
    """`[first, last]` of the single ages that are fitted. By default 55 to 89, as far as the series has them."""
    transform: Literal["log"] = "log"
    """The values are always death rates. For a model of the logit of the probability of dying, set `link`."""
    older_ages: Literal["pool", "drop"] = "pool"
    """The ages above `ages` are never fitted. `pool` keeps them as one open group, which closes the life table."""
    jump_off: Literal["auto", "fitted", "observed", "smoothed"] = "auto"
    """Where the forecast starts. `auto` is `smoothed`, or `fitted` under the paper preset."""
    structure: Literal["apc", "cbd", "m6", "m7", "plat", "rh"] = "apc"
    """The effects of age, year and year of birth that the model has. `cbd`, `m6` and `m7` are for older ages."""
    link: Literal["log", "logit"] = "log"
    """`log` models the death rate, with Poisson deaths; `logit` the probability of dying, with binomial deaths."""
    edge_cohorts: StrictInt = Field(3, ge=0, le=20)
    """This many of the oldest cohorts, and of the youngest, have no weight in the fit."""
