"""Sample paths, in the one layout that every model gives them: (key, step, path), where path 0 is the central one.

Sums, control totals, allocations and runs that rest on other runs use nothing else. All the paths of a large table
would not fit in memory, so they are read in parts: a few keys at a time, or one step at a time. A model supplies
whichever comes naturally, and the other is derived from it.

Paths are in their table's own scale, except that a model's joint paths of rates are per person.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np
from scipy import special

from cohortcast.core.forecast_tables import FORECAST
from cohortcast.core.keyed_tables import key_count
from cohortcast.core.tidy import YEAR, Table
from cohortcast.core.timeline import Timeline, spread
from cohortcast.stats.arrays import Bools, Floats, Ints, divide

KEYS_AT_ONCE = 16  # Chosen: a batch's draws stay in the processor's cache. Sums' last digits depend on it
# The intervals between whose bounds a model with no joint draws is interpolated.
QUANTILE_LEVELS = (20, 50, 70, 80, 90, 95, 99)  # Chosen: closer in the tails, where the quantiles bend most


def batches(rows: Ints) -> list[Ints]:
    """Split keys' positions into batches whose paths can be held at once."""
    return [rows[start : start + KEYS_AT_ONCE] for start in range(0, len(rows), KEYS_AT_ONCE)]


def sum_in_order(figures: Floats) -> Floats:
    """Sum (key, step) over the keys. `sum` would pair its terms differently for one step, and change the last digit."""
    return np.asarray(np.cumsum(figures, axis=0)[-1])


@dataclass(frozen=True)
class Paths(ABC):
    """The central path and the draws of one forecast table."""

    keys: Table  # in the order of the paths' first axis
    years: Ints

    @abstractmethod
    def of_keys(self, rows: Ints) -> Floats:
        """Give (key, step, path) for the keys at these positions."""

    @abstractmethod
    def by_step(self) -> Iterator[Floats]:
        """Give (key, path) for each step in turn."""

    @property
    @abstractmethod
    def centre(self) -> Floats:
        """This is path 0 of every key, as (key, step)."""

    def draws(self, rows: Ints) -> Floats:
        """Give (key, step, draw) for the keys at these positions, without the central path."""
        return self.of_keys(rows)[..., 1:]

    def first_draws(self, rows: Ints, steps: Bools, count: int) -> Floats:
        """Give (key, step, draw) for some keys and steps and up to `count` draws, without holding the rest."""
        return np.concatenate([self.draws(batch)[:, steps, :count] for batch in batches(rows)])

    def summed(self, rows: Ints) -> Floats:
        """Give (step, path) for the sum of the keys at these positions, without holding all their paths at once."""
        return np.stack([step[rows].sum(axis=0) for step in self.by_step()])


@dataclass(frozen=True)
class PathsByKey(Paths):
    """Paths of a model that can draw any keys on their own, as the models for places do."""

    central: Floats  # (key, step)
    draw: Callable[[Ints], Floats]  # gives (key, step, draw) for the keys at these positions

    @property
    def centre(self) -> Floats:
        return self.central

    def draws(self, rows: Ints) -> Floats:
        return self.draw(rows)

    def summed(self, rows: Ints) -> Floats:
        draws = np.zeros(())
        for batch in batches(rows):
            draws = draws + self.draw(batch).sum(axis=0)
        return np.column_stack([sum_in_order(self.central[rows]), draws])

    def of_keys(self, rows: Ints) -> Floats:
        return np.concatenate([self.central[rows, :, np.newaxis], self.draw(rows)], axis=2)

    def by_step(self) -> Iterator[Floats]:
        everyone = np.arange(key_count(self.keys))
        paths = np.concatenate([self.of_keys(batch) for batch in batches(everyone)])
        return iter(paths.swapaxes(0, 1))


@dataclass(frozen=True)
class PathsByStep(Paths):
    """Paths of a model that moves all its keys on together, as the models by age do."""

    steps: Callable[[], Iterator[Floats]]  # starts afresh at each call, and gives (key, path) for each step

    def by_step(self) -> Iterator[Floats]:
        return self.steps()

    def of_keys(self, rows: Ints) -> Floats:
        return np.stack([step[rows] for step in self.steps()], axis=1)

    def first_draws(self, rows: Ints, steps: Bools, count: int) -> Floats:
        by_step = [step[rows, 1 : 1 + count] for step in compress(self.steps(), steps)]
        if not by_step:
            return np.zeros((len(rows), 0, count))
        return np.stack(by_step, axis=1)

    @cached_property
    def centre(self) -> Floats:
        return np.stack([step[:, 0].copy() for step in self.steps()], axis=1)


@dataclass(frozen=True)
class PathsByRow(Paths):
    """Paths that are costly even at their centre, and so are computed only for the rows that are asked for."""

    of_row: Callable[[int], Floats]  # gives (step, path)

    def of_keys(self, rows: Ints) -> Floats:
        return np.array([self.of_row(row) for row in rows.tolist()])

    def by_step(self) -> Iterator[Floats]:
        return iter(self.of_keys(np.arange(key_count(self.keys))).swapaxes(0, 1))

    @cached_property
    def centre(self) -> Floats:
        everyone = np.arange(key_count(self.keys))
        return np.concatenate([self.of_keys(batch)[..., 0].copy() for batch in batches(everyone)])


def scaled(paths: Paths, factor: float) -> Paths:
    """Multiply paths, as from rates per person to a table's own scale."""
    if isinstance(paths, PathsByKey):
        return replace(paths, central=paths.central * factor, draw=lambda rows: paths.draws(rows) * factor)
    return PathsByStep(keys=paths.keys, years=paths.years, steps=lambda: (step * factor for step in paths.by_step()))


def with_draw_count(paths: Floats, draws: int) -> Floats:
    """Give an array of paths this many draws after its central path. If it has too few, they repeat."""
    own_draws = paths.shape[-1] - 1
    if own_draws == draws:
        return paths
    return paths[..., np.append(0, 1 + np.arange(draws) % own_draws)]


def paths_within_bounds(forecast: Table, seed: int, draws: int) -> PathsByKey:
    """Make paths for a table that has no joint draws, from its bounds at `QUANTILE_LEVELS`.

    Each path keeps to one quantile at every step, and the keys are independent. So each cell has its own
    distribution, up to the widest bounds, but sums over keys or years do not.
    """

    def scores(row: int) -> Floats:
        return np.random.default_rng([seed, row]).standard_normal((1, draws // 2))

    return _paths_at_scores(forecast, scores, keeps_sign=True)


def paths_of_shocks(forecast: Table, shock_effects: Floats, seed: int, draws: int) -> PathsByKey:
    """Make paths that have the table's bounds at `QUANTILE_LEVELS`, and that move from step to step as shocks do.

    `shock_effects` (key, step) is the effect of a shock so many steps later. The keys are independent.
    """

    def scores(row: int) -> Floats:
        effects = shock_effects[row]
        shocks = np.random.default_rng([seed, row]).standard_normal((len(effects), draws // 2))
        errors = np.array([effects[step::-1] @ shocks[: step + 1] for step in range(len(effects))])
        return divide(errors, np.sqrt(np.cumsum(effects**2))[:, np.newaxis], 0.0)

    return _paths_at_scores(forecast, scores, keeps_sign=False)


def _paths_at_scores(forecast: Table, scores: Callable[[int], Floats], *, keeps_sign: bool) -> PathsByKey:
    """Read a key's normal scores (step or 1, half the draws), and their mirror images, off the table's bounds."""
    timeline = Timeline.of(forecast[YEAR])
    central = spread(forecast, FORECAST, timeline)
    present = np.isin(timeline.years, forecast[YEAR])
    lower_columns = [f"lower_{level}" for level in reversed(QUANTILE_LEVELS)]
    upper_columns = [f"upper_{level}" for level in QUANTILE_LEVELS]

    knots = []
    for column in (*lower_columns, FORECAST, *upper_columns):
        bound = spread(forecast, column, timeline).values
        knots.append(np.where(np.isnan(bound), central.values, bound))
    quantiles = np.stack(knots, axis=-1)[:, present]
    if keeps_sign:  # no draw is then negative unless its centre is
        quantiles = np.maximum(quantiles, np.minimum(central.values, 0.0)[:, present, np.newaxis])
    upper_scores = special.ndtri(0.5 + np.array(QUANTILE_LEVELS) / 200)
    knot_scores = [*-upper_scores[::-1], 0, *upper_scores]

    def draw(rows: Ints) -> Floats:
        half = np.array([scores(row) for row in rows])
        positions = np.interp(np.concatenate([half, -half], axis=2), knot_scores, np.arange(len(knots)))
        knot_below = np.minimum(positions.astype(int), len(knots) - 2)
        below = np.take_along_axis(quantiles[rows], knot_below, axis=2)
        above = np.take_along_axis(quantiles[rows], knot_below + 1, axis=2)
        return np.asarray(below + (above - below) * (positions - knot_below))

    return PathsByKey(keys=central.keys, years=timeline.years[present], central=central.values[:, present], draw=draw)
