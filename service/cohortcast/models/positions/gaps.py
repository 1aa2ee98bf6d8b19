"""Gathers an area's rows into the seven positions, and fills in the counts that are missing."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cohortcast.models.panel import LONGEST_SILENCE
from cohortcast.models.positions.hierarchy import POSITIONS
from cohortcast.stats.arrays import Bools, Floats, first_observed, last_observed
from cohortcast.stats.smoothing import interpolate_rows


class Slot(NamedTuple):
    """Where the counts under one of the series' names belong."""

    position: int
    sex: int


class Filled(NamedTuple):
    """Counts with no gaps. Every field is (position, sex, age, year)."""

    counts: Floats
    is_interpolated: Bools
    is_absent: Bools  # there is no value in any year, so the count is 0


def fill_counts(given: Floats, slots: Sequence[Slot], sex_count: int) -> Filled:
    """Sum `given` (name, age, year) into each name's slot.

    A name's own gaps are filled first, so that a blank under one of two names does not shrink their sum. Then the
    years in which a position has no name in use are filled.
    """
    by_name = np.where(_is_in_use(given, slots), _interpolated(given), np.nan)
    summed = np.full((len(POSITIONS), sex_count, *given.shape[1:]), np.nan)
    is_interpolated = np.zeros(summed.shape, dtype=bool)
    for name, slot in enumerate(slots):
        so_far = summed[slot]
        summed[slot] = np.where(np.isnan(so_far), by_name[name], so_far + np.nan_to_num(by_name[name]))
        is_interpolated[slot] |= np.isnan(given[name]) & ~np.isnan(by_name[name])

    whole = _interpolated(summed)
    is_absent = np.isnan(whole)
    is_interpolated |= np.isnan(summed) & ~is_absent
    return Filled(counts=np.nan_to_num(whole), is_interpolated=is_interpolated, is_absent=is_absent)


def _interpolated(counts: Floats) -> Floats:
    """Fill the gaps along the last axis, which is the year."""
    return interpolate_rows(counts.reshape(-1, counts.shape[-1])).reshape(counts.shape)


def _is_in_use(given: Floats, slots: Sequence[Slot]) -> Bools:
    """Mark (name, age, year) from each name's first value until it ends.

    A name ends where another for its position begins, or after a long silence. A short one is a missing count.
    """
    steps = np.arange(given.shape[-1])
    first = first_observed(given)
    last = last_observed(given)
    for name, slot in enumerate(slots):
        other_names = [other for other, own in enumerate(slots) if own == slot and other != name]
        has_successor = (first[other_names] >= last[name]).any(axis=0)
        is_recent = last[name] >= steps[-1] - LONGEST_SILENCE
        last[name, is_recent & ~has_successor] = steps[-1]
    return (steps >= first[..., np.newaxis]) & (steps <= last[..., np.newaxis])
