"""Treats proportions of 0 and 1, which have no logit, as Bell et al. (1986, section 2.2) do."""

from typing import NamedTuple

import numpy as np

from cohortcast.models.headship.slopes import FEWEST_YEARS
from cohortcast.stats.arrays import Bools, Floats, any_in_row

# The authors judged by eye that one series began with too many zeros. These make a rule of it.
DENSE_SHARE = 0.5  # Chosen: of the stretch's values, those that are 0 or 1
FEWEST_DENSE_EDGES = 2  # Chosen: a single one is no stretch


class UsableProportions(NamedTuple):
    """Proportions that all have a logit, and what was done to make them so."""

    values: Floats  # (key, year); all NaN for a key that has nothing but 0 and 1
    edge_replaced: Bools  # (key,)
    start_dropped: Bools  # (key,)


def usable_proportions(values: Floats) -> UsableProportions:
    """Drop a leading stretch that is dense with 0 or 1. Any other 0 becomes half the smallest value, and 1 likewise."""
    is_edge = (values <= 0) | (values >= 1)
    is_dropped = _in_dense_start(values, is_edge)
    is_replaced = is_edge & ~is_dropped

    inside = np.where(is_edge | is_dropped, np.nan, values)
    lowest = np.fmin.reduce(inside, axis=1, keepdims=True)
    highest = np.fmax.reduce(inside, axis=1, keepdims=True)
    stand_ins = np.where(values <= 0, lowest / 2, (1 + highest) / 2)
    return UsableProportions(
        values=np.where(is_replaced, stand_ins, inside),
        edge_replaced=any_in_row(is_replaced),
        start_dropped=any_in_row(is_dropped),
    )


def _in_dense_start(values: Floats, is_edge: Bools) -> Bools:
    """Mark the longest leading stretch that is dense with edges, ends in one, and leaves enough years after it."""
    edges_so_far = is_edge.cumsum(axis=1)
    observed_so_far = (~np.isnan(values)).cumsum(axis=1)
    observed_later = observed_so_far[:, -1:] - observed_so_far
    is_dense = (edges_so_far >= DENSE_SHARE * observed_so_far) & (edges_so_far >= FEWEST_DENSE_EDGES)
    ends_a_stretch = is_edge & is_dense & (observed_later >= FEWEST_YEARS)
    # Every year up to the last such end belongs to the stretch.
    return np.logical_or.accumulate(ends_a_stretch[:, ::-1], axis=1)[:, ::-1]
