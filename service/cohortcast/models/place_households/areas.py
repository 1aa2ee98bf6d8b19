"""Finds whose rates each place takes. An area is a population that has rates: a place, a parent or the nation."""

from dataclasses import dataclass

import numpy as np

from cohortcast.core.errors import counted, listing
from cohortcast.core.keyed_tables import key_count
from cohortcast.core.notices import notice
from cohortcast.core.roles import Role
from cohortcast.core.tidy import Table
from cohortcast.models.ages.future_population import NO_AREA
from cohortcast.stats.arrays import Ints
from cohortcast_schemas import Notice

OWN_RATES_UNKNOWN = "A place's own rates may differ from those, and the intervals do not allow for that."


@dataclass(frozen=True, kw_only=True)
class AreaMatch:
    """The area of each place."""

    area: Ints  # for each place, the position of its area, or NO_AREA
    is_own: bool  # whether the areas are the places themselves
    warnings: list[Notice]


def match_areas(role: Role, places: Table, areas: Table) -> AreaMatch:
    """Give the places their own rates or their parents', whichever covers more of them; or else the only ones."""
    codes = _codes_of(role, areas)
    own_key = "place" if "place" in places.keys else places.keys[0]
    by_own = _positions(places, own_key, codes)
    if areas.keys == ("parent",):
        by_own[:] = NO_AREA
    by_parent = _positions(places, "parent", codes)
    own_count = np.count_nonzero(by_own != NO_AREA)
    parent_count = np.count_nonzero(by_parent != NO_AREA)

    if own_count and own_count >= parent_count:
        return AreaMatch(area=by_own, is_own=True, warnings=[])
    if parent_count:
        message = f"Each place takes the rates of its parent. {OWN_RATES_UNKNOWN}"
        return AreaMatch(area=by_parent, is_own=False, warnings=[notice("other_population", message)])
    if key_count(areas) > 1:
        role.refuse(
            f"the series has rates for {listing(codes)}, which are not the codes of the run's places "
            f"({listing(places[own_key])}) or of their parents; to give every place the same rates, keep one area"
        )
    whose = areas.describe_key(0)
    message = f"The rates of {whose} were applied to each of {counted(len(places), 'place')}. {OWN_RATES_UNKNOWN}"
    area = np.zeros(len(places), dtype=np.int64)
    return AreaMatch(area=area, is_own=False, warnings=[notice("other_population", message)])


def _codes_of(role: Role, areas: Table) -> list[str]:
    """Give the values of the key that tells the areas apart."""
    if not areas.keys:
        return []
    for key in sorted(areas.keys, key=lambda key: key != "place"):
        if len(set(areas[key])) == len(areas):
            return list(areas[key])
    return role.refuse(f"the series' areas differ by {listing(areas.keys)}, and one key alone must name them")


def _positions(places: Table, column: str, codes: list[str]) -> Ints:
    """Find each place's value of a column among the areas' codes."""
    position_of: dict[str | None, int] = {code: position for position, code in enumerate(codes)}
    labels = places.arrays.get(column, [None] * len(places))
    return np.array([position_of.get(label, NO_AREA) for label in labels], dtype=np.int64)
