"""How far the stand-ins for zeros move a population's life expectancy or TFR, and what to say of it."""

import numpy as np

from cohortcast.core.errors import Invalid
from cohortcast.models.ages.measures import Measure
from cohortcast.stats.arrays import Floats, Ints, divide
from cohortcast.stats.life_table import LifeTables

# The share by which the stand-ins may move that summary with nothing done about it.
NEGLIGIBLE = {
    "mortality": 0.0025,  # Chosen: some 0.2 years of life expectancy
    "fertility": 0.01,  # Chosen: some 0.02 children
}
TOLERABLE = 4  # Chosen: the multiple of that which still passes, with a warning, where there are no counts


def distortion_of(measure: Measure, repaired: Floats, observed: Floats, starts: Ints, widths: Ints) -> float:
    """Compare two sets of rates (age, year) that differ in the zeros, as a multiple of what is negligible."""
    with_stand_ins = _summary(measure, repaired, starts, widths)
    with_zeros = _summary(measure, observed, starts, widths)
    negligible = np.array(NEGLIGIBLE[measure] * with_zeros)
    return float(divide(abs(with_stand_ins - with_zeros), negligible, 0.0))


def _summary(measure: Measure, rates: Floats, starts: Ints, widths: Ints) -> float:
    """Sum life expectancy at the first age, or the TFR, over the years."""
    if measure == "mortality":
        return float(LifeTables(starts).expectancy(rates)[0].sum())
    return float((widths @ rates).sum())


def tolerate(measure: Measure, distortion: float) -> str:
    """Word the warning for a distortion that there are no counts to mend, or refuse it if it is too large."""
    effect = "lower life expectancy" if measure == "mortality" else "raise the TFR"
    events = "deaths" if measure == "mortality" else "births"
    message = (
        f"So many rates are 0 that the stand-ins for their logs {effect} by {distortion * NEGLIGIBLE[measure]:.1%}. "
        f"Give {events} with exposure, which can be smoothed, or use wider age groups."
    )
    if distortion > TOLERABLE:
        raise Invalid("too_many_zeros", message)
    return message
