"""Defines Keilman's seven positions, and the nested fractions that keep their shares adding up to 1.

Each fraction splits a set of positions in two. Its logit is ln(people in the part / people in the rest), and a
position's share is the product of the fractions, or their complements, that lead to it. Source: Keilman (2016), 2.2.
"""

from typing import NamedTuple, get_args

import numpy as np
from scipy import special

from cohortcast.stats.arrays import Floats
from cohortcast_schemas.options.households import Position

FIRST_MODELLED_AGE = 15  # Keilman (2016): the shares of younger people are held

POSITIONS: tuple[str, ...] = get_args(Position)
CHILD = POSITIONS.index("child")
ALONE = POSITIONS.index("alone")
COHABITING = POSITIONS.index("cohabiting")
MARRIED = POSITIONS.index("married")
LONE_PARENT = POSITIONS.index("lone_parent")
OTHER = POSITIONS.index("other")
INSTITUTION = POSITIONS.index("institution")
NOT_CHILD = [ALONE, COHABITING, MARRIED, LONE_PARENT, OTHER, INSTITUTION]


class Fraction(NamedTuple):
    """The share that the positions in `part` have of themselves and those in `rest` together."""

    name: str
    part: list[int]
    rest: list[int]


# These are his fractions 1 to 6.
FRACTIONS = (
    Fraction("child", part=[CHILD], rest=NOT_CHILD),
    Fraction("couple", part=[COHABITING, MARRIED], rest=[ALONE, LONE_PARENT, OTHER, INSTITUTION]),
    Fraction("married", part=[MARRIED], rest=[COHABITING]),
    Fraction("alone_or_institution", part=[ALONE, INSTITUTION], rest=[LONE_PARENT, OTHER]),
    Fraction("alone", part=[ALONE], rest=[INSTITUTION]),
    Fraction("lone_parent", part=[LONE_PARENT], rest=[OTHER]),
)
FRACTION_NAMES = [fraction.name for fraction in FRACTIONS]
CHILD_FRACTION = FRACTION_NAMES.index("child")
COUPLE_FRACTION = FRACTION_NAMES.index("couple")
MARRIED_FRACTION = FRACTION_NAMES.index("married")
TRENDING = slice(CHILD_FRACTION + 1, None)  # the fractions that have a trend: all but the child share


def logits_of(counts: Floats) -> Floats:
    """Turn counts (position, ...) into logits (fraction, ...)."""
    logits = []
    for fraction in FRACTIONS:
        odds = counts[fraction.part].sum(axis=0) / counts[fraction.rest].sum(axis=0)
        logits.append(np.log(odds))
    return np.array(logits)


def shares_of(logits: Floats) -> Floats:
    """Turn logits (fraction, ...) into shares (position, ...)."""
    shares = np.ones((len(POSITIONS), *logits.shape[1:]))
    for logit, fraction in zip(logits, FRACTIONS, strict=True):
        shares[fraction.part] *= special.expit(logit)
        shares[fraction.rest] *= special.expit(-logit)
    return shares
