"""Options of the model `fertility`."""

from cohortcast_schemas.options.assumptions import Interventions, Targets
from cohortcast_schemas.options.by_age import AgeOptions


class FertilityTrendOptions(AgeOptions):
    preset: None = None
    """The model follows no one paper, and so has no preset."""
    interventions: Interventions = "auto"
    targets: Targets = []
    """The TFR that the central path reaches in a year."""
