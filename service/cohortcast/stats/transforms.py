"""Defines the scales on which a model may work: the values themselves, ln y, and the logit ln(y / (1 - y))."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from cohortcast.stats.arrays import Bools, Floats


@dataclass(frozen=True)
class Transform:
    """Takes values to a model's scale and back. It is defined strictly between `low` and `high`."""

    forward: Callable[[Floats], Floats]
    back: Callable[[Floats], Floats]
    low: float
    high: float
    domain: str  # that range in words, for messages

    def outside(self, values: Floats) -> Bools:
        """Mark the values that cannot be transformed. A missing value is not marked."""
        return (values <= self.low) | (values >= self.high)


TRANSFORMS = {
    "none": Transform(forward=np.asarray, back=np.asarray, low=-np.inf, high=np.inf, domain="finite"),
    "log": Transform(forward=np.log, back=np.exp, low=0.0, high=np.inf, domain="above 0"),
    "logit": Transform(forward=special.logit, back=special.expit, low=0.0, high=1.0, domain="between 0 and 1"),
}
