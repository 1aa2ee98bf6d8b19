"""From a model's own projection to the published one: future boundary changes, then the control total."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cohortcast.core.flags import joined
from cohortcast.core.forecast_tables import forecast_table
from cohortcast.core.tidy import Table, Tables, row_order
from cohortcast.models.ages.alignment import mismatch
from cohortcast.models.base import ForecastRequest
from cohortcast.models.municipal import boundaries, control
from cohortcast.models.municipal.sums import Paths, batches, sum_tables
from cohortcast.stats.arrays import Floats, Ints, divide
from cohortcast.stats.intervals import Bands
from cohortcast.stats.joint_shocks import DRAWS


@dataclass(frozen=True)
class Projection:
    keys: Table
    last: Floats
    bands: Bands
    paths: Paths
    model_used: NDArray[Any]
    flags: NDArray[np.object_]

    @property
    def centre(self) -> Floats:
        return np.maximum(self.bands.centre, 0.0)

    def redrawn(self, centre: Floats, paths: Paths, rows: Ints) -> "Projection":
        """With these centres and paths, and bounds from the paths for the places at `rows`."""
        bands = Bands(self.bands.levels, self.bands.centre.copy(), self.bands.lower.copy(), self.bands.upper.copy())
        for batch in batches(rows):
            drawn = Bands.from_draws(centre[batch], paths(batch), bands.levels)
            bands.centre[batch], bands.lower[:, batch], bands.upper[:, batch] = drawn.centre, drawn.lower, drawn.upper
        return replace(self, bands=bands, paths=paths)


def adjust(projection: Projection, parameters: Tables, years: Ints, outlook: ForecastRequest) -> Projection:
    if changes := boundaries.changes_ahead(parameters):
        projection = _with_changes(projection, changes, years)
    if control.ROLE in parameters:
        projection = _controlled(projection, parameters[control.ROLE], outlook)
    return projection


def tables_of(projection: Projection, years: Ints, outlook: ForecastRequest) -> Tables:
    keys, status = projection.keys, (projection.model_used, projection.flags)
    places = forecast_table(keys, years, projection.bands, *status, non_negative=True)
    sums = (
        {} if outlook.only == "places" else sum_tables(keys, years, projection.centre, projection.paths, outlook.levels)
    )
    return {"places": places.take(row_order(places))} | sums


def _with_changes(own: Projection, changes: list[boundaries.Change], years: Ints) -> Projection:
    """Each place becomes a mixture of today's places. A new one has its giver's parent, and nobody until it begins."""
    key = boundaries.place_key(own.keys)
    rows, origins = {code: row for row, code in enumerate(own.keys[key])}, list(range(len(own.keys)))
    for taker, giver in boundaries.new_places(changes, dict(zip(rows, own.last, strict=True))).items():
        rows[taker] = len(origins)
        origins.append(origins[rows[giver]])
    is_new, own_centre = np.arange(len(origins)) >= len(own.keys), own.centre
    keys = own.keys.take(np.array(origins))
    keys[key][:] = list(rows)
    for label in set(keys.labels) - {"parent"}:
        keys[label][is_new] = None

    # For each place that changes: by today's place, its weight at each step.
    mixtures: dict[int, dict[int, Floats]] = {}

    def mixture(row: int) -> dict[int, Floats]:
        return mixtures.setdefault(row, {} if is_new[row] else {row: np.ones(len(years))})

    for code in {code for change in changes for code in (change.giver, change.taker)} & set(rows):
        mixture(rows[code])
    centre = own_centre[origins] * ~is_new[:, None]
    for step, group in boundaries.by_year([change for change in changes if change.year <= years[-1]], years):
        # The step before, on the boundaries that earlier changes within this step have left.
        previous = own_centre[:, step - 1] if step else own.last
        before = previous[origins] * ~is_new
        for row, parts in mixtures.items():
            before[row] = sum(weights[step] * previous[origin] for origin, weights in parts.items())
        earlier = {row: dict(parts) for row, parts in mixtures.items()}
        for source, target, factor in boundaries.transfers(group, rows, before):
            for origin, weights in earlier[source].items():
                moved = factor * weights * (np.arange(len(years)) >= step)
                mixtures[target][origin] = np.maximum(mixtures[target].get(origin, 0.0) + moved, 0.0)
        for row, parts in mixtures.items():
            centre[row] = sum((weights * own_centre[origin] for origin, weights in parts.items()), np.zeros(len(years)))

    def paths(batch: Ints) -> Floats:
        drawn = own.paths(np.array(origins)[batch])
        for position, row in enumerate(batch):
            if row in mixtures:
                parts = (w[:, None] * own.paths(np.array([origin]))[0] for origin, w in mixtures[row].items())
                drawn[position] = sum(parts, np.zeros(()))
        return drawn

    changed = np.isin(np.arange(len(origins)), list(mixtures))
    flags = joined({"boundary_change_ahead": changed}, own.flags[origins])
    extended = Projection(
        keys, own.last[origins], own.bands.take(np.array(origins)), paths, own.model_used[origins], flags
    )
    return extended.redrawn(centre, paths, np.flatnonzero(changed))


def _controlled(own: Projection, totals: Table, outlook: ForecastRequest) -> Projection:
    """Every draw is scaled too, so the places keep only the doubt about their shares, and the total's own."""
    if len(totals) < outlook.horizon:
        mismatch(control.ROLE, f"it ends after {len(totals)} steps")
    totals, everyone = totals.take(slice(outlook.horizon)), np.arange(len(own.last))
    half = np.random.default_rng([outlook.seed, 1, 1, 1]).standard_normal((outlook.horizon, DRAWS // 2))
    walk = np.hstack([half, -half]).cumsum(axis=0) / np.sqrt(np.arange(1, outlook.horizon + 1))[:, None]
    drawn_totals = totals["total"][:, None] * np.exp(totals["log_sd"][:, None] * walk)
    factors = divide(
        drawn_totals, sum((own.paths(batch).sum(axis=0) for batch in batches(everyone)), np.zeros(())), 0.0
    )
    centre = own.centre * divide(totals["total"], own.centre.cumsum(axis=0)[-1], 0.0)
    scaled = own.redrawn(centre, lambda batch: own.paths(batch) * factors, everyone)
    return replace(scaled, flags=joined({"scaled_to_control": np.ones(len(everyone), dtype=bool)}, own.flags))
