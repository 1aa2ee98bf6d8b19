"""Tells death rates from other figures by age, which must not be given the long-term decline of mortality."""

import numpy as np

from cohortcast.core.data import Data
from cohortcast.core.errors import Invalid
from cohortcast.models.ages.surfaces import Surface, Surfaces
from cohortcast_schemas import Quantity

FIRST_AGEING_AGE = 40  # Chosen: from here on, death rates rise steadily with age
LEAST_AGEING = 0.04  # Chosen: of the log rate for a year of age; under half of what is usual in mortality


def can_be_mortality(quantity: Quantity) -> bool:
    """Tell whether a column holds deaths, or rates that are not known to be of anything else."""
    return quantity.subject in ("deaths", None) and quantity.kind in ("events", "rate", "probability", "unknown")


def require_quantity_of_mortality(data: Data) -> None:
    """Refuse proportions, and figures about something else. Counts of people have a refusal of their own."""
    quantity = data.quantity
    if can_be_mortality(quantity) or quantity.kind in ("persons", "count", "years"):
        return
    other_model = "fertility" if quantity.subject == "births" else "lee_carter"
    raise _not_mortality(f"{data.column} does not seem to hold deaths or death rates", other_model)


def require_shape_of_mortality(data: Data, surfaces: Surfaces) -> None:
    """Refuse rates that nothing names as deaths, unless they rise with age as death rates do."""
    if data.quantity.subject == "deaths" or any(_rises_with_age(surface) for surface in surfaces.each):
        return
    cause = f"{data.column} is not named as death rates, and does not rise after age {FIRST_AGEING_AGE} as they do"
    raise _not_mortality(cause, "lee_carter, or fertility for birth rates")


def _rises_with_age(surface: Surface) -> bool:
    is_ageing = surface.starts >= FIRST_AGEING_AGE
    if is_ageing.sum() <= 1:
        return False
    slope = np.polyfit(surface.starts[is_ageing], surface.values[is_ageing].mean(axis=1), deg=1)[0]
    return bool(slope >= LEAST_AGEING)


def _not_mortality(cause: str, other_model: str) -> Invalid:
    return Invalid(
        "implausible_rates",
        f"{cause}. The model mortality takes nothing else, so use {other_model}. If these are death rates, set "
        '"transform": "log".',
    )
