"""Options of the model `mortality`."""

from cohortcast_schemas.options.assumptions import Interventions
from cohortcast_schemas.options.by_age import AgePatternOptions


class MortalityOptions(AgePatternOptions):
    interventions: Interventions = "auto"
