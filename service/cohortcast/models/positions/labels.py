"""Recognises a series' names for the positions, and puts its sexes in order."""

import re
from collections.abc import Iterable, Sequence

from cohortcast.core.cube import sex_named
from cohortcast.core.errors import Invalid, listing
from cohortcast.models.positions.hierarchy import POSITIONS
from cohortcast_schemas import HouseholdPositionsOptions

# Keilman (2016), section 2.1. He prints the code for living alone both with a zero and with an O.
PAPER_CODES = {
    "chld": "child",
    "sin0": "alone",
    "sino": "alone",
    "coh": "cohabiting",
    "mar": "married",
    "sinp": "lone_parent",
    "othr": "other",
    "inst": "institution",
}


def position_numbers(labels: Sequence[str], options: HouseholdPositionsOptions) -> list[int]:
    """Give each label's place in `POSITIONS`. Every position must have a label, and may have several."""
    names = {label: _position_named(label, options) for label in labels}
    unknown = [label for label, name in names.items() if name not in POSITIONS]
    absent = [name for name in POSITIONS if name not in names.values()]
    unused = set(options.positions) - set(labels)
    if unknown or absent or unused:
        raise Invalid(
            "unknown_position",
            f"Positions not recognised: {listing(unknown)}. Lacking: {listing(absent)}. Mapped, but not in the series: "
            f'{listing(sorted(unused))}. Map each name onto one of {listing(POSITIONS)} with the option "positions", '
            "leave out totals with `where`, and add rows of 0 for a position that is not counted.",
        )
    return [POSITIONS.index(names[label]) for label in labels]


def ordered_sexes(labels: Iterable[str]) -> list[str]:
    """Give the one sex that there is, or female and then male."""
    sexes = sorted(set(labels), key=lambda label: (sex_named(label) or "", label))
    if len(sexes) > 1 and sexes != ["female", "male"]:
        raise Invalid("too_many_keys", f"The sexes are {listing(sexes)}. Select female and male, or one, with `where`.")
    return sexes


def _position_named(label: str, options: HouseholdPositionsOptions) -> str:
    if label in options.positions:
        return options.positions[label]
    spelt = re.sub(r"[ -]", "_", label.lower())
    return PAPER_CODES.get(spelt, spelt)
