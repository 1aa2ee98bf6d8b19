"""Options of the model `mortality`."""

from typing import Literal

from pydantic import Field

from cohortcast_schemas.options.assumptions import Interventions
from cohortcast_schemas.options.by_age import AgePatternOptions


class MortalityOptions(AgePatternOptions):
    preset: None = None
    """The model follows no one paper, and so has no preset."""
    transform: Literal["auto", "log"] = "auto"
    """The model takes death rates alone. `log` says that the values are those, whatever their name."""
    jump_off: Literal["auto", "observed", "smoothed"] = "auto"
    """Where the forecast starts: the last year's rates as `observed`, or `smoothed`, which `auto` stands for."""
    interventions: Interventions = "auto"
    long_term_decline: float = Field(0.018, ge=-0.02, le=0.05)  # Tuned: benchmarks.mortality
    """The share by which death rates fall each year in the long run: 0.01 is 1%. Each age's present decline fades into
    it over 40 years. It holds up to age 85, and tapers to 0 at 105; an open group such as 85+ has a part of it. The
    default is an assumption."""
