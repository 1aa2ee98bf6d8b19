"""Scales a projection to its control total, in the central path and in every draw:

    P'(i, h) = P(i, h) C(h) / sum over j of P(j, h)

So the places keep only the uncertainty of their shares, and that of the control total C.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cohortcast.core.data import Upstream
from cohortcast.core.flags import joined
from cohortcast.core.forecast_tables import FORECAST
from cohortcast.core.keyed_tables import key_count
from cohortcast.core.paths import PathsByKey, with_draw_count
from cohortcast.core.population_matching import match_populations
from cohortcast.core.tidy import YEAR, Table
from cohortcast.models.base import ForecastRequest
from cohortcast.models.municipal.control import CONTROL_TOTAL, ControlTotals, area_of, check_steady
from cohortcast.models.municipal.projection import Projection, TotalBandsAt, bands_from_paths
from cohortcast.stats.arrays import Floats, Ints, divide
from cohortcast.stats.intervals import Bands
from cohortcast.stats.joint_shocks import DRAWS

# These follow the run's seed, and set each random stream apart from those of the models.
SERIES_STREAM = (1, 1, 1)
PAIRING_STREAM = (1, 1, 2)


def scaled_to_control(own: Projection, control: ControlTotals, places: Table, request: ForecastRequest) -> Projection:
    """Scale a projection to its control, whether series or run. `places` are those that the run was fitted to."""
    upstream = request.upstream.get(CONTROL_TOTAL.name)
    if upstream is None:
        return _scaled(own, paths_of_series(control, request))

    years = own.paths.years
    conversion = control.conversion or 1.0
    paths = upstream.paths(int(years[-1]), DRAWS)
    rows = _rows_of_area(paths.keys, places)
    if not np.isin(years, paths.years).all():
        CONTROL_TOTAL.refuse(f"it ends after {np.isin(years, paths.years).sum()} steps")
    totals = conversion * paths.summed(rows)[np.isin(paths.years, years)]
    check_steady(totals[:, 0], years)
    totals = _paired_at_random(with_draw_count(np.maximum(totals, 0.0), DRAWS), request.seed)

    scaled = _scaled(own, totals)
    if len(rows) > 1:
        return scaled  # the run has no bounds for this sum but those that its paths give
    return replace(scaled, total_bands_at=_bounds_of_run(upstream, places, years, conversion))


def _scaled(own: Projection, totals: Floats) -> Projection:
    """Scale each path of the places to the same path of `totals` (step, path)."""
    everyone = np.arange(len(own.last_estimate))
    factors = divide(totals, own.paths.summed(everyone), 0.0)
    draw_factors = factors[:, 1:].copy()
    paths = PathsByKey(
        keys=own.paths.keys,
        years=own.paths.years,
        central=own.paths.centre * factors[:, 0],
        draw=lambda rows: own.paths.draws(rows) * draw_factors,
    )
    return replace(
        own,
        paths=paths,
        bands_at=lambda rows, levels: bands_from_paths(paths, rows, levels),
        flags=joined({"scaled_to_control": np.ones(len(everyone), dtype=bool)}, own.flags),
    )


def paths_of_series(control: ControlTotals, request: ForecastRequest) -> Floats:
    """Give (step, path) for a series: certain, or log-normal along a random walk if it came with bounds."""
    if len(control.total) < request.horizon:
        CONTROL_TOTAL.refuse(f"it ends after {len(control.total)} steps")
    control = control.take(slice(request.horizon))
    random = np.random.default_rng([request.seed, *SERIES_STREAM])
    shocks = random.standard_normal((request.horizon, DRAWS // 2))
    steps_ahead = np.arange(1, request.horizon + 1)
    scores = np.hstack([shocks, -shocks]).cumsum(axis=0) / np.sqrt(steps_ahead)[:, np.newaxis]
    draws = control.total[:, np.newaxis] * np.exp(control.log_sd[:, np.newaxis] * scores)
    return np.column_stack([control.total, draws])


def _rows_of_area(control_keys: Table, places: Table) -> Ints:
    """Find the keys of a control run that add up to the places' area, as `line_up` did for its central figures."""
    if key_count(control_keys) == 1:
        return np.array([0])
    matched = match_populations(CONTROL_TOTAL, control_keys, area_of(places, control_keys), adds_up=True)
    return np.concatenate(matched.members)


def _paired_at_random(totals: Floats, seed: int) -> Floats:
    """Shuffle the draws of (step, path), keeping mirrored pairs together.

    Two runs with one seed share their random streams, which would tie the total to the first places' errors.
    """
    pairs = DRAWS // 2
    first_halves = 1 + np.random.default_rng([seed, *PAIRING_STREAM]).permutation(pairs)
    return totals[:, np.concatenate([[0], first_halves, first_halves + pairs])]


def _bounds_of_run(upstream: Upstream, places: Table, years: Ints, conversion: float) -> TotalBandsAt:
    """Offer the control run's own bounds, where one of its keys is the whole area."""

    def bands_at(levels: Sequence[int]) -> Bands:
        forecast = upstream.forecast(int(years[-1]), levels)
        area_rows = _rows_of_area(forecast.first_rows(), places)
        rows = forecast.take(np.isin(forecast.key_numbers(), area_rows) & np.isin(forecast[YEAR], years))
        bands = Bands(
            levels=tuple(levels),
            centre=rows[FORECAST][np.newaxis],
            lower=np.array([[rows[f"lower_{level}"]] for level in levels]),
            upper=np.array([[rows[f"upper_{level}"]] for level in levels]),
        )
        return bands.map(lambda figures: conversion * figures)

    return bands_at
