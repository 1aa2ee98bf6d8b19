"""Describes a forecast for many cells as a central path plus independent linear sources of error.

    value(h) = centre(h) + the sum over the sources of error(h)
    error(h) = scale(h) * (loadings @ state(h))
    state(h) = transition @ state(h-1) + shock @ noise(h),    state(0) = 0,    noise(h) standard normal

Each source is thus a linear state-space model. The one description gives each cell's bounds exactly, from the sum of
the sources' variances, and gives joint draws for whatever is derived from the cells.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from itertools import islice
from typing import Self

import numpy as np

from cohortcast.stats.arrays import Floats
from cohortcast.stats.intervals import Bands
from cohortcast.stats.joint_shocks import student_stretches

DRAWS = 1000  # Chosen: weighs the steadiness of the bounds against time and memory

# A generator is seeded with [seed, population, source, stream]. Populations and sources count from 1 there, and 0
# stands for all of them. Stored runs replay only as long as these seeds stay the same.
ALL_POPULATIONS = 0
ALL_SOURCES = 0


class Stream(IntEnum):
    """Keeps apart the draws of runs that feed one projection, since those runs may share a seed."""

    households = 0
    mortality = 1
    fertility = 2
    migration = 3


@dataclass(frozen=True)
class Source:
    """Describes one source of error, by the equations at the head of this module."""

    loadings: Floats  # (cell, state)
    scale: Floats  # broadcasts to (cell, step)
    transition: Floats | float  # (state, state), or a multiple of the identity
    # (state, noise), or 1.0 beside a scalar transition. With None, the state is drawn once and lasts.
    shock: Floats | float | None
    shared: bool = False  # whether every population of a run gets the same draws
    # Whether this is chance noise in the log of a count. Its variance is known, so its draws are normal. They are
    # lowered by half of that variance, so that sums over cells do not rise with the noise.
    is_chance: bool = False

    @classmethod
    def recurring(cls, loadings: Floats, persistence: float = 1.0, scale: Floats | None = None) -> Self:
        """Make a source with a new shock at every step.

        A `persistence` of 1 gives a random walk, less gives an AR(1), and 0 gives white noise.
        """
        if scale is None:
            scale = np.ones((1, 1))
        return cls(loadings=_as_matrix(loadings), scale=scale, transition=persistence, shock=1.0)

    @classmethod
    def lasting(cls, loadings: Floats, growth: Floats) -> Self:
        """Make a source that is drawn once, such as the error of an estimate, and multiplied by `growth` (step,)."""
        return cls(loadings=_as_matrix(loadings), scale=np.atleast_2d(growth), transition=1.0, shock=None)

    def variances(self, horizon: int) -> Floats:
        """Compute the variance of this source's error, as an array that broadcasts to (cell, step)."""
        if isinstance(self.transition, float):
            return self._variances_of_independent_states(horizon)
        response = np.asarray(self.shock)  # of the state to one step's noise
        added_by_step = []
        for _ in range(horizon):
            added_by_step.append(((self.loadings @ response) ** 2).sum(axis=1))
            response = self.transition @ response
        return np.cumsum(added_by_step, axis=0).T * self.scale**2

    def _variances_of_independent_states(self, horizon: int) -> Floats:
        """Use the closed form for a scalar transition, under which all states have the same variance."""
        state_variance: Floats | float = 1.0
        if self.shock is not None:
            state_variance = np.cumsum(self.transition ** (2 * np.arange(horizon)))
        squared_loadings = (self.loadings**2).sum(axis=1)
        return np.asarray(squared_loadings[:, np.newaxis] * state_variance * self.scale**2)

    def draws(self, horizon: int, random: np.random.Generator, count: int) -> Iterator[Floats]:
        """Yield `count` draws of this source's error, as (cell, draw) for each step in turn."""
        cells, states = self.loadings.shape
        scale = np.broadcast_to(self.scale, (cells, horizon))
        if self.shock is None:
            lasting_error = self.loadings @ random.standard_normal((states, count))
            for step in range(horizon):
                yield scale[:, step, np.newaxis] * lasting_error
            return

        noises = states if isinstance(self.shock, float) else self.shock.shape[1]
        state = np.zeros((states, count))
        for step in range(horizon):
            noise = random.standard_normal((noises, count))
            state = np.dot(self.transition, state) + np.dot(self.shock, noise)
            yield scale[:, step, np.newaxis] * (self.loadings @ state)


def _as_matrix(loadings: Floats) -> Floats:
    """Read a vector (cell,) as the loadings (cell, 1) on a single state."""
    return loadings.reshape(len(loadings), -1)


def correlation_root(kernel: Floats) -> Floats:
    """Make loadings of unit variance, under which cells are correlated as far as `kernel` (cell, cell) reaches."""
    return np.asarray(kernel / np.linalg.norm(kernel, axis=1, keepdims=True))


def covariance_root(covariance: Floats) -> Floats:
    """Compute the symmetric square root, which exists for a singular matrix too and has no arbitrary signs."""
    eigenvalues, eigenvectors = np.linalg.eigh(covariance)
    scaled = eigenvectors * np.sqrt(eigenvalues.clip(0))
    return np.asarray(scaled @ eigenvectors.T)


@dataclass(frozen=True)
class Fan:
    """Holds one population's central path and its sources of error."""

    centre: Floats  # (cell, step)
    sources: Sequence[Source]
    degrees_of_freedom: float  # of Student's t; infinite for normal errors
    head_start: int = 0  # the steps for which the sources have run before the first of `centre`

    def after(self, steps: int) -> Self:
        """Leave out the first steps, and keep the errors that have built up in them."""
        return replace(self, centre=self.centre[:, steps:], head_start=self.head_start + steps)

    def standard_errors(self) -> Floats:
        """Compute each cell's standard error, as (cell, step)."""
        return np.sqrt(self._total_variance(self.sources))

    def bands(self, levels: Sequence[int]) -> Bands:
        """Compute each cell's bounds from the variances, without draws."""
        degrees_of_freedom = np.full(len(self.centre), self.degrees_of_freedom)
        return Bands.student(self.centre, self.standard_errors(), degrees_of_freedom, levels)

    def paths(self, seed: int, population: int, stream: Stream, draws: int = DRAWS) -> Iterator[Floats]:
        """Yield sample paths, as (cell, draw) for each step in turn.

        The second half of the draws mirrors the first. Later steps never change earlier ones.
        """
        horizon = self.centre.shape[1]
        pairs = draws // 2
        stretch_random = np.random.default_rng([seed, ALL_POPULATIONS, ALL_SOURCES, stream])
        stretch = student_stretches(np.array([self.degrees_of_freedom]), stretch_random, pairs)

        draws_by_source = []
        for number, source in enumerate(self.sources, start=1):
            owner = ALL_POPULATIONS if source.shared else population + 1
            random = np.random.default_rng([seed, owner, number, stream])
            source_draws: Iterator[Floats] = source.draws(self.head_start + horizon, random, pairs)
            draws_by_source.append(islice(source_draws, self.head_start, None))

        chance_variance = self._total_variance([source for source in self.sources if source.is_chance])
        for step in range(horizon):
            error = np.zeros((len(self.centre), pairs))
            for source, source_draws in zip(self.sources, draws_by_source, strict=True):
                if source.is_chance:
                    error += next(source_draws)
                else:
                    error += next(source_draws) * stretch
            middle = (self.centre[:, step] - chance_variance[:, step] / 2)[:, np.newaxis]
            yield np.hstack([middle + error, middle - error])

    def centre_and_paths(self, seed: int, population: int, stream: Stream, draws: int = DRAWS) -> Iterator[Floats]:
        """Yield what `paths` does, with the central path put before the first draw: (cell, 1 + draw)."""
        for centre, drawn in zip(self.centre.T, self.paths(seed, population, stream, draws), strict=True):
            yield np.column_stack([centre, drawn])

    def _total_variance(self, sources: Sequence[Source]) -> Floats:
        """Add up the variances (cell, step) of independent sources."""
        cells, horizon = self.centre.shape
        total = np.zeros((cells, self.head_start + horizon))
        for source in sources:
            total = total + source.variances(self.head_start + horizon)
        return total[:, self.head_start :]
