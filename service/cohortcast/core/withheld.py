"""Recognise the bound under which a publisher withholds counts, from the counts that it shows."""

import numpy as np

from cohortcast.stats.arrays import Floats

LOWEST_BOUND = 3  # Chosen: the laxest usual rule withholds 1 and 2
HIGHEST_BOUND = 25  # Chosen: the usual rules stop at 5, 10 or 20
FEWEST_AT_THE_BOUND = 6  # Chosen: a natural tail thins out, and seldom has this many at its last two counts
FEWEST_BLANKS = 3  # Chosen: fewer show no pattern


def lowest_count_shown(values: Floats) -> int | None:
    """Give the lowest count above 0, if the values are whole and it is small enough to be a publisher's bound."""
    shown = values[values > 0]
    if not len(shown) or not LOWEST_BOUND <= shown.min() <= HIGHEST_BOUND or (shown % 1).any():
        return None
    return int(shown.min())


def bound_of_blanks(values: Floats) -> int | None:
    """Give the bound that the blanks seem to be under: many counts lie just above it, and none but 0 below."""
    if np.isnan(values).sum() < FEWEST_BLANKS:
        return None
    bound = lowest_count_shown(values)
    if bound is None:
        return None
    at_bound = (values == bound).sum()
    next_above = (values == bound + 1).sum()  # none, if the counts are only rounded
    if next_above and at_bound > 1 and at_bound + next_above >= FEWEST_AT_THE_BOUND:
        return bound
    return None
