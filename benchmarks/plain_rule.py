"""The plain rule that a model for places must beat: the median of the last five log changes, damped by 0.8."""

import numpy as np

CHANGES = 5
DAMPING = 0.8


def plain_rule(histories, horizon):
    """Project each place's history, as (place, step). The growth h steps ahead is the median times 0.8^h."""
    latest = np.array([history[-CHANGES - 1 :] for history in histories], dtype=float)
    growth = np.median(np.diff(np.log(latest)), axis=1)
    damped_steps = np.cumsum(DAMPING ** np.arange(1, horizon + 1))
    return latest[:, -1:] * np.exp(np.outer(growth, damped_steps))
