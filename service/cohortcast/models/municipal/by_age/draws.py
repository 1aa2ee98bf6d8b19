"""Draws the cells of one place at a time, jointly with all the others. This is equation 10."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cohortcast.core.paths import sum_in_order
from cohortcast.models.municipal.by_age.central import CentralPath, sum_of_cells
from cohortcast.models.municipal.by_age.error_law import DEGREES_OF_FREEDOM, TOTAL
from cohortcast.models.municipal.by_age.parameters import MunicipalCohortFit
from cohortcast.models.municipal.sums import parents_of
from cohortcast.stats.arrays import Floats, Ints, divide
from cohortcast.stats.fan import DRAWS, correlation_root
from cohortcast.stats.joint_shocks import student_stretches

# Of the variance that does not shrink with size, these parts are shared with all places and with the parent's.
AREA_SHARE = 0.25  # Tuned: benchmarks.places_by_age
PARENT_SHARE = 0.15  # Tuned: benchmarks.places_by_age
AGE_SPACING = 10  # Chosen: in years; the errors of ages that are nearer than this are much alike
TURNING = 0.35  # Chosen: the errors one and five years ahead then correlate by 0.8, and at 5 and 25 years by 0.9
DRAWN_RAKINGS = 4  # Chosen: each takes a pass over all the draws, and leaves about a fiftieth of the gap
PAIRS = DRAWS // 2
COURSES = 2  # a path turns from one set of errors to another as the years pass

# These follow the run's seed, and set the random streams apart from each other and from those of other models.
TAILS_STREAM = (2, 0)
AREA_STREAM = (2, 1)
PARENT_STREAM = (2, 2)
PLACE_STREAM = (2, 3)


class _Loadings(NamedTuple):
    """Says what one place's errors are made of. For each cell, the squares of the first two sum to 1."""

    on_chance: Floats  # (sex, age)
    on_ages: Floats  # (sex, age, factor)
    shared: float  # the part of its total's variance that does not shrink with size


class _Scores(NamedTuple):
    """Holds one place's draws of Student's t."""

    alike: Floats  # (course, pair): for all its cells
    apart: Floats  # (course, sex, age, pair)


@dataclass(frozen=True, kw_only=True)
class Draws:
    """Draws around a central path. A place's draws are the same whichever others are drawn."""

    fit: MunicipalCohortFit
    central: CentralPath
    seed: int
    is_normal: bool  # for classic intervals

    @property
    def degrees_of_freedom(self) -> float:
        return np.inf if self.is_normal else DEGREES_OF_FREEDOM

    @property
    def follow_the_law(self) -> bool:
        """This tells whether each cell has the law's own bounds, which totals that are given would change."""
        return self.central.control is None and self.central.place_totals is None

    def scales(self, places: Ints) -> Floats:
        """Give the scale of each cell's error, as (place, sex, age, step). An empty place has none."""
        fit = self.fit
        people = self.central.people[places]
        years_ahead = self._years_ahead(places)[:, np.newaxis, np.newaxis]
        in_persons = fit.error_law.scale_of_cells(fit.design.scale * people, fit.groups.starts, years_ahead)
        has_people = self.central.totals[places, np.newaxis, np.newaxis] > 0
        return np.asarray(has_people * in_persons / fit.design.scale)

    def of_place(self, place: int) -> Floats:
        """Give (sex, age, step, draw), held to the totals that are given."""
        control = self.central.control
        if control is None:
            return self._tied(place, self._free(place))
        return self._tied(place, self._free(place) * self._control_factors[control.block_of])

    def _free(self, place: int) -> Floats:
        """Draw a place's cells by the law alone."""
        places = np.array([place])
        years_ahead = self._years_ahead(places)[0]
        scale = self.scales(places)[0]
        loadings = self._loadings(place)
        correlation = self._correlation(place, scale, loadings, years_ahead)
        scores = self._scores(place, loadings)

        angles = (np.pi / 2 * (1 - years_ahead**-TURNING))[:, np.newaxis]
        apart = np.sqrt(1 - correlation)[:, np.newaxis]
        early = apart * np.cos(angles)
        late = apart * np.sin(angles)
        alike = np.sqrt(correlation)[:, np.newaxis] * (
            np.cos(angles) * scores.alike[0] + np.sin(angles) * scores.alike[1]
        )

        centre = self.central.people[place, ..., np.newaxis]
        draws = np.empty((*scale.shape, DRAWS))
        # A cell at a time, whose arrays stay in the processor's cache.
        for sex, age in np.ndindex(scale.shape[:2]):
            errors = early * scores.apart[0, sex, age]
            errors += late * scores.apart[1, sex, age]
            errors += alike
            errors *= scale[sex, age, :, np.newaxis]
            own = draws[sex, age]
            np.add(centre[sex, age], errors, out=own[:, :PAIRS])
            np.subtract(centre[sex, age], errors, out=own[:, PAIRS:])
            np.maximum(own, 0.0, out=own)
        return draws

    def _loadings(self, place: int) -> _Loadings:
        law = self.fit.error_law
        persons = self.fit.design.scale * self._base[self.central.origins[place]]
        chance = law.share_of_chance(persons, law.rows_of(self.fit.groups.starts))
        return _Loadings(
            on_chance=np.sqrt(chance),
            on_ages=np.sqrt(1 - chance)[..., np.newaxis] * self._age_loadings,
            shared=float(1 - law.share_of_chance(persons.sum(), np.array(TOTAL))),
        )

    def _correlation(self, place: int, scale: Floats, loadings: _Loadings, years_ahead: Floats) -> Floats:
        """Find for each step the further correlation between all cells at which their sum has the law's error too."""
        design = self.fit.design
        persons = design.scale * self.central.totals[place]
        wanted = (self.fit.error_law.scale_of_totals(persons, years_ahead) / design.scale) ** 2
        if_alike = sum_of_cells(scale) ** 2
        by_factor = sum_of_cells(loadings.on_ages[..., np.newaxis] * scale[:, :, np.newaxis])
        if_apart = sum_of_cells((loadings.on_chance[..., np.newaxis] * scale) ** 2) + sum_in_order(by_factor**2)
        return np.asarray(divide(wanted - if_apart, if_alike - if_apart, 0.0).clip(0.0, 1.0))

    def _scores(self, place: int, loadings: _Loadings) -> _Scores:
        random = np.random.default_rng([self.seed, *PLACE_STREAM, place])
        own_share = 1 - (AREA_SHARE + PARENT_SHARE) * loadings.shared
        factors = np.sqrt(own_share) * random.standard_normal(self._factor_shape)
        factors += np.sqrt(AREA_SHARE * loadings.shared) * self._area_factors
        factors += np.sqrt(PARENT_SHARE * loadings.shared) * self._shared_factors(
            *PARENT_STREAM, self._parent_of[place]
        )

        by_chance = random.standard_normal((COURSES, *loadings.on_chance.shape, PAIRS))
        apart = loadings.on_chance[..., np.newaxis] * by_chance + loadings.on_ages @ factors[:, np.newaxis, 1:]
        return _Scores(alike=factors[:, 0] * self._stretches, apart=apart * self._stretches)

    def _tied(self, place: int, draws: Floats) -> Floats:
        """Scale a place's draws to those of its total, if that is given."""
        totals = self.central.place_totals
        if totals is None:
            return draws
        # A draw in which every cell fell to 0 has the central ages.
        is_empty = sum_of_cells(draws) == 0
        if is_empty.any():
            draws = np.where(is_empty, self.central.people[place, ..., np.newaxis], draws)
        return draws * divide(totals.draws(place) * self._total_factors, sum_of_cells(draws), 0.0)

    @cached_property
    def _total_factors(self) -> Floats | float:
        """These (step, draw) bring the places' given totals to the control total."""
        control = self.central.control
        totals = self.central.place_totals
        if control is None or totals is None:
            return 1.0
        own = np.asarray(sum(totals.draws(place) for place in range(len(self.central.places))))
        return divide(sum_of_cells(control.paths[np.newaxis, ..., 1:]), own, 0.0)

    @cached_property
    def _control_factors(self) -> Floats:
        """These (block, step, draw) bring the sum of the places' draws to those of the control total."""
        control = self.central.control
        assert control is not None
        wanted = control.paths[..., 1:]
        factors = np.ones(wanted.shape)
        passes = 1
        if self.central.place_totals is not None:
            passes = DRAWN_RAKINGS if len(wanted) > 1 else 0
        for _ in range(passes):
            area = np.zeros((*control.block_of.shape, *wanted.shape[1:]))
            by_cell = factors[control.block_of]
            for place in range(len(self.central.places)):
                area += self._tied(place, self._free(place) * by_cell)
            factors *= divide(wanted, control.sums(area), 1.0)
        return factors

    def _years_ahead(self, places: Ints) -> Floats:
        """Count the years (place, step) since each place's last ordinary estimate."""
        last_years = np.minimum(self.fit.by_place.last_year[self.central.origins[places]], self.fit.design.base_year)
        return np.asarray(self.central.years - last_years[:, np.newaxis], dtype=float)

    @cached_property
    def _base(self) -> Floats:
        return self.fit.base

    @cached_property
    def _parent_of(self) -> Ints:
        numbers = np.zeros(len(self.central.places), dtype=np.int64)
        for number, members in enumerate(parents_of(self.central.places).members):
            numbers[members] = number
        return numbers

    @cached_property
    def _age_loadings(self) -> Floats:
        """These (age, factor) have unit length, and overlap between ages that are near."""
        starts = self.fit.groups.starts
        centres = np.arange(0, starts[-1] + AGE_SPACING, AGE_SPACING)
        return correlation_root(np.exp(-(((starts[:, np.newaxis] - centres) / AGE_SPACING) ** 2)))

    @property
    def _factor_shape(self) -> tuple[int, int, int]:
        """The first factor moves all ages alike."""
        return COURSES, 1 + self._age_loadings.shape[1], PAIRS

    @cached_property
    def _area_factors(self) -> Floats:
        return self._shared_factors(*AREA_STREAM)

    def _shared_factors(self, *stream: int) -> Floats:
        return np.random.default_rng([self.seed, *stream]).standard_normal(self._factor_shape)

    @cached_property
    def _stretches(self) -> Floats:
        """These (pair,) give Student's tails. All places share them, so that sums have those tails too."""
        random = np.random.default_rng([self.seed, *TAILS_STREAM])
        return np.asarray(student_stretches(np.array([self.degrees_of_freedom]), random, PAIRS)[0])
