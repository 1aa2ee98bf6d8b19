"""Split a pool: each place gets a base plus a common rate times its weight, held between its floor and cap."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from cohortcast.stats.arrays import Floats, divide


def exact_amounts(
    pool: int, base: int, weights: Sequence[int], floors: Sequence[int], caps: Sequence[int]
) -> list[Fraction]:
    """Before floors and caps, at the one rate for which the amounts after them add up to the pool.

    The caller has checked that there is such a rate. The total rises in straight pieces as places leave their
    floors and reach their caps, so those points are walked in order.
    """
    total, slope, rate = (
        Fraction(sum(min(max(base, floor), cap) for floor, cap in zip(floors, caps, strict=True))),
        0,
        Fraction(0),
    )
    turns = [
        (Fraction(max(bound - base, 0), weight), sign * weight)
        for weight, floor, cap in zip(weights, floors, caps, strict=True)
        for bound, sign in ((floor, 1), (cap, -1))
        if weight
    ]
    for at, change in sorted(turns, key=lambda turn: (float(turn[0]), turn[0])):
        if total + slope * (at - rate) >= pool:
            break
        total, rate, slope = total + slope * (at - rate), at, slope + change
    rate += (pool - total) / slope if slope else 0
    return [base + rate * weight for weight in weights]


def whole_units(amounts: Sequence[Fraction]) -> list[int]:
    """By largest remainder, ties going to the earlier. The amounts must add up to a whole number."""
    whole = [amount.numerator // amount.denominator for amount in amounts]
    remainders = [amount - part for amount, part in zip(amounts, whole, strict=True)]
    by_remainder = sorted(range(len(whole)), key=lambda row: (float(remainders[row]), remainders[row]), reverse=True)
    for row in by_remainder[: int(sum(remainders))]:
        whole[row] += 1
    return whole


def drawn_amounts(pool: float, base: float, weights: Floats, floors: Floats, caps: Floats) -> Floats:
    """The same split in floats, for many draws at once. Arrays are (place, draw)."""
    low = np.zeros(weights.shape[1])
    high = pool / np.where(weights > 0, weights, np.inf).min(axis=0)
    rate = divide(max(pool - base * len(weights), 0.0), weights.sum(axis=0), 0.0)
    for _ in range(100):
        free = base + rate * weights
        amounts = np.clip(free, floors, caps)
        lacking = pool - amounts.sum(axis=0)
        unsettled = (np.abs(lacking) > 1e-3 + 1e-12 * pool) & (high - low > 1e-13 * high)
        if not unsettled.any():
            break
        # Newton's step is exact within one straight piece; bisection takes over when it overshoots.
        low, high = np.where(lacking > 0, rate, low), np.where(lacking < 0, rate, high)
        step = rate + divide(lacking, weights.sum(axis=0, where=amounts == free))
        rate = np.where(unsettled, np.where((step > low) & (step < high), step, (low + high) / 2), rate)
    return np.asarray(amounts)
