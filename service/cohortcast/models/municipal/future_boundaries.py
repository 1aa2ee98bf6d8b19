"""Applies future boundary changes to a projection.

A place that a change touches becomes a mixture of today's places, in its central path and in every draw:

    P'(i, h) = sum over today's places j of weight(i, j, h) P(j, h)
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cohortcast.core.flags import joined
from cohortcast.core.paths import PathsByKey
from cohortcast.core.tidy import Table, texts
from cohortcast.models.municipal.boundaries import Change, grouped_by_year, new_places, place_key, places_in, transfers
from cohortcast.models.municipal.projection import Projection, bands_from_paths
from cohortcast.stats.arrays import Bools, Floats, Ints
from cohortcast.stats.intervals import Bands

# By the row of one of today's places, its weight (step,) in a changed place.
Mixture = dict[int, Floats]


class Totals(NamedTuple):
    """Holds the central figures of today's places, on which the size of a change depends."""

    years: Ints
    last_estimate: Floats  # (place,)
    centre: Floats  # (place, step)


@dataclass(frozen=True)
class FuturePlaces:
    """Lists today's places, followed by the new ones."""

    keys: Table
    row_of: Mapping[str, int]
    origins: Ints  # for each, the row among today's places of itself, or of its main giver
    is_new: Bools


def with_boundary_changes(today: Projection, changes: Sequence[Change]) -> Projection:
    """Move people as the changes say. A new place has its main giver's parent, and nobody until it begins."""
    places = future_places(today.paths.keys, today.last_estimate, changes)
    mixtures = mixtures_of(Totals(today.paths.years, today.last_estimate, today.paths.centre), places, changes)
    changed_rows = np.array(sorted(mixtures), dtype=np.int64)
    today_centre = today.paths.centre

    centre = today_centre[places.origins]
    for row, mixture in mixtures.items():
        centre[row] = sum(weights * today_centre[origin] for origin, weights in mixture.items())

    def draw(rows: Ints) -> Floats:
        draws = today.paths.draws(places.origins[rows])
        for position, row in enumerate(rows):
            if row in mixtures:
                draws[position] = sum(
                    weights[:, np.newaxis] * today.paths.draws(np.array([origin]))[0]
                    for origin, weights in mixtures[row].items()
                )
        return draws

    paths = PathsByKey(keys=places.keys, years=today.paths.years, central=centre, draw=draw)

    is_changed = np.isin(np.arange(len(centre)), changed_rows)

    def bands_at(rows: Ints, levels: Sequence[int]) -> Bands:
        bands = today.bands_at(places.origins[rows], levels)
        are_changed = is_changed[rows]
        changed = bands_from_paths(paths, rows[are_changed], levels)
        bands.centre[are_changed] = changed.centre
        bands.lower[:, are_changed] = changed.lower
        bands.upper[:, are_changed] = changed.upper
        return bands

    return Projection(
        paths=paths,
        bands_at=bands_at,
        last_estimate=today.last_estimate[places.origins],
        model_used=today.model_used[places.origins],
        flags=joined({"boundary_change_ahead": is_changed}, today.flags[places.origins]),
    )


def future_places(today_keys: Table, last_estimate: Floats, changes: Sequence[Change]) -> FuturePlaces:
    """List the places that there will be."""
    key = place_key(today_keys)
    row_of = {code: row for row, code in enumerate(today_keys[key])}
    origins = list(range(len(today_keys)))
    people_today = dict(zip(row_of, last_estimate, strict=True))
    for code, giver in new_places(changes, people_today).items():
        row_of[code] = len(origins)
        origins.append(origins[row_of[giver]])

    is_new = np.arange(len(origins)) >= len(today_keys)
    keys = today_keys.take(np.array(origins)).with_columns({key: texts(row_of)})
    for label in keys.labels:
        if label != "parent":
            keys[label][is_new] = None
    return FuturePlaces(keys=keys, row_of=row_of, origins=np.array(origins), is_new=is_new)


def mixtures_of(today: Totals, places: FuturePlaces, changes: Sequence[Change]) -> dict[int, Mixture]:
    """Work out the mixture of each row that the changes name, one year's changes at a time."""
    years = today.years
    mixtures: dict[int, Mixture] = {}
    for code in places_in(changes).intersection(places.row_of):
        row = places.row_of[code]
        mixtures[row] = {} if places.is_new[row] else {row: np.ones(len(years))}

    within_horizon = [change for change in changes if change.year <= years[-1]]
    for step, changes_of_year in grouped_by_year(within_horizon, years):
        people_before = _people_before(today, places, mixtures, step)
        mixtures_before = {row: dict(mixture) for row, mixture in mixtures.items()}
        is_in_force = np.arange(len(years)) >= step
        for move in transfers(changes_of_year, places.row_of, people_before):
            target = mixtures[move.target]
            for origin, weights in mixtures_before[move.source].items():
                moved = move.factor * weights * is_in_force
                target[origin] = np.maximum(target.get(origin, 0.0) + moved, 0.0)
    return mixtures


def _people_before(today: Totals, places: FuturePlaces, mixtures: Mapping[int, Mixture], step: int) -> Floats:
    """Give each place's people at the step before, on the boundaries that earlier changes within this step left."""
    unmixed = today.centre[:, step - 1] if step else today.last_estimate
    people = unmixed[places.origins]
    for row, mixture in mixtures.items():
        people[row] = sum(weights[step] * unmixed[origin] for origin, weights in mixture.items())
    return people
