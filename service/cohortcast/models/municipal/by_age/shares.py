"""The default method: project the area, and then each place's share of every cohort. These are equations 1 to 6."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from cohortcast.models.municipal.by_age.area import STAND_IN_PERSONS, AreaPeriod, area_ratios
from cohortcast.models.municipal.by_age.cohorts import USUAL_PERIOD, Cohorts
from cohortcast.models.municipal.by_age.history import History
from cohortcast.models.municipal.by_age.trend import unusual_growth
from cohortcast.stats.arrays import Bools, Floats, Ints, any_in_row, divide

# Every constant here is Tuned: benchmarks.places_by_age. Those of fading and of turnover are for five years.
WINDOW = 20  # in years; periods that end earlier are not used
MEMORY = 3.5  # in years; a period's weight falls by the factor e with each
OLD_AGE = 60  # from here on, a cohort changes by deaths and hardly by moves
CHANGE_KEPT = 0.9  # of a cohort's gain or loss in the whole area
OPEN_GROUP_LOSS_KEPT = 0.965  # the open group grows older within itself, so its losses fall more slowly
FERTILITY_KEPT = 0.75  # of the distance between the area's last ratio of children and its mean
FIRST_LEVEL_KEPT = 0.8  # of a place's past gain or loss, in the first period
LEVEL_KEPT = 0.85  # and in each later one
CHILD_PROFILE_KEPT = 0.9
# How strongly each five-year group takes part in a place's gains and losses. The last serves all older ages.
MOBILITY = np.array([1.2, 1.2, 0.8, 0.9, 1.7, 2.0, 1.7, 1.2, 0.9, 0.7, 0.6, 0.6, 0.6, 0.55, 0.4])
CHILD_MOBILITY = 0.2  # of those born in the period, whose mothers have been moved already
# A place's own figures count for half when it has this many people in a cell.
PRIOR_PEOPLE = 1000
PRIOR_YOUNG_ADULTS = 20  # their moves are real even in a village
PRIOR_CHILDREN = 100
YOUNG_ADULT_AGES = (15, 29)
TURNOVER = 0.04  # the share of a cohort that leaves and is replaced
STUDENT_TURNOVER = 0.2
STUDENT_AGES = (20, 29)

LARGE_JUMP = 0.03  # Chosen: in logs, beyond a place's usual growth


class _Period(NamedTuple):
    """Holds what one past period shows. A place that lacks either of its ends has zeros."""

    has_both_ends: Bools  # (place,)
    area: AreaPeriod  # without the places that jump, unless all do
    is_all_jumps: bool
    level: Floats  # (place,)
    cell_share: Floats  # (place, sex, age): of the area's cell, at the end
    source_share: Floats  # the same, of its source
    place_share: Floats  # (place,): of all people, at the start


@dataclass(frozen=True, kw_only=True)
class ShareMethod:
    """Holds the estimates."""

    mean_log_ratio: Floats  # (sex, age): of the area's cells to their sources
    last_log_ratio: Floats
    level: Floats  # L: (place,)
    profile: Floats  # P: (place, sex, age)
    usual_source: Floats  # (place, sex, age): the past share of each source, over that of all people

    @classmethod
    def fit(cls, history: History, base: Floats) -> Self:
        """Apply equations 1 to 3. A place with no period follows the area."""
        ends = recent_ends(history)
        lags = history.years[ends[-1]] - history.years[ends]
        jumps = unusual_growth(history)
        periods = [_period(history, end, jumps) for end in ends]

        weights = np.exp(-lags / MEMORY)
        by_place = weights[:, np.newaxis] * np.array([period.has_both_ends for period in periods])
        by_place = divide(by_place, by_place.sum(axis=0), 0.0)

        def mean(by_period: list[Floats]) -> Floats:
            return np.asarray(np.einsum("tp,tp...->p...", by_place, np.array(by_period)))

        level = mean([period.level for period in periods])
        source_share = mean([period.source_share for period in periods])
        place_share = mean([period.place_share for period in periods])
        cohorts = history.cohorts
        # Overlapping periods show more people than one does.
        evidence = (
            history.scale * base.sum(axis=0) * (1 + 2 * (lags @ by_place)[:, np.newaxis, np.newaxis] / cohorts.period)
        )
        seen = evidence * mean([period.cell_share for period in periods])
        due = evidence * source_share * np.exp(level[:, np.newaxis, np.newaxis] * _mobility(cohorts))
        steady = np.flatnonzero([not period.is_all_jumps for period in periods])
        of_area = steady if len(steady) else np.arange(len(periods))
        area = area_ratios([periods[row].area for row in of_area], weights[of_area], cohorts)
        return cls(
            mean_log_ratio=area.mean,
            last_log_ratio=area.last,
            level=level,
            profile=_profile(seen, due, cohorts),
            usual_source=np.where(
                any_in_row(by_place.T > 0)[:, np.newaxis, np.newaxis],
                divide(source_share, place_share[:, np.newaxis, np.newaxis], 0.0),
                _relative_sources(base, cohorts),
            ),
        )

    def periods(self, base: Floats, cohorts: Cohorts) -> Iterator[Floats]:
        """Yield the cells at the end of each period to come."""
        people = base
        area = base.sum(axis=0)
        fives_gone = 0.0
        while True:
            area = self._next_area(area, cohorts, fives_gone + cohorts.periods)
            people = self._next_places(people, area, cohorts, fives_gone)
            fives_gone += cohorts.periods
            yield people

    def _next_area(self, area: Floats, cohorts: Cohorts, fives_ahead: float) -> Floats:
        """Apply equation 4."""
        log_ratio = np.where(cohorts.starts >= OLD_AGE, self.last_log_ratio, self.mean_log_ratio)
        kept = np.full(len(cohorts.starts), CHANGE_KEPT)
        kept[-1] = OPEN_GROUP_LOSS_KEPT
        later = cohorts.moved_up(area) * np.exp(log_ratio * kept**fives_ahead)

        fertility = self.mean_log_ratio + (self.last_log_ratio - self.mean_log_ratio) * FERTILITY_KEPT**fives_ahead
        later[:, : cohorts.shift] = cohorts.mothers(later) * np.exp(fertility[:, : cohorts.shift])
        return later

    def _next_places(self, people: Floats, area: Floats, cohorts: Cohorts, fives_gone: float) -> Floats:
        """Apply equations 5 and 6."""
        fives_to_middle = fives_gone + (cohorts.periods - 1) / 2
        level = self.level * FIRST_LEVEL_KEPT * LEVEL_KEPT**fives_to_middle
        ratio = self.profile * np.exp(level[:, np.newaxis, np.newaxis] * _mobility(cohorts))

        turnover = np.where(_is_aged(cohorts.starts, STUDENT_AGES), STUDENT_TURNOVER, TURNOVER)
        staying = np.minimum(ratio, 1.0) * (1 - turnover * cohorts.periods)
        # Newcomers go by the usual size of the cohort, so that they do not compound on a large one.
        usual_share = self.usual_source * _shares(people.sum(axis=(1, 2), keepdims=True))
        later = area * _shares(staying * _shares(cohorts.moved_up(people)) + (ratio - staying) * usual_share)

        born = slice(cohorts.shift)
        fertility = ratio[..., born] ** (CHILD_PROFILE_KEPT ** (fives_gone + cohorts.periods))
        later[..., born] = area[:, born] * _shares(cohorts.mothers(later) * fertility)
        return later


def recent_ends(history: History) -> Ints:
    """Find the positions of the years that end the periods within the window."""
    ends = history.period_ends()
    return np.asarray(ends[history.years[ends[-1]] - history.years[ends] < WINDOW])


def _period(history: History, end: int, jumps: Floats) -> _Period:
    """Measure the period that ends at this position. A place's jumps within it are added to its start."""
    cohorts = history.cohorts
    start = end - history.period_steps
    has_both_ends = (history.people[..., [start, end]].sum(axis=(1, 2)) > 0).all(axis=1)
    is_used = has_both_ends[:, np.newaxis, np.newaxis]
    jumped = np.exp(jumps[:, start + 1 : end + 1].sum(axis=1))[:, np.newaxis, np.newaxis]
    before = np.where(is_used, history.people[..., start] * jumped, 0.0)
    after = np.where(is_used, history.people[..., end], 0.0)
    sources = cohorts.sources(before, after)

    # A jump may be of any ages, and would pass for the others' deaths.
    is_steady = has_both_ends & (np.abs(np.log(jumped[:, 0, 0])) < LARGE_JUMP)
    of_area = is_steady if is_steady.any() else has_both_ends
    area = AreaPeriod(
        after=history.scale * after[of_area].sum(axis=0), sources=history.scale * sources[of_area].sum(axis=0)
    )

    stand_in = STAND_IN_PERSONS / history.scale
    already_born = slice(cohorts.shift, None)
    found = after[..., already_born].sum(axis=(1, 2))
    expected = (sources * area.ratio(cohorts))[..., already_born].sum(axis=(1, 2))
    return _Period(
        has_both_ends=has_both_ends,
        area=area,
        is_all_jumps=not is_steady.any(),
        level=np.log((found + stand_in) / (expected + stand_in)),
        cell_share=_shares(after),
        source_share=_shares(sources),
        place_share=_shares(before.sum(axis=(1, 2))),
    )


def _profile(seen: Floats, due: Floats, cohorts: Cohorts) -> Floats:
    """Apply equation 3: draw each age's ratio towards 1, and each sex's towards that of both."""
    prior = PRIOR_PEOPLE / cohorts.periods
    prior_by_age = np.where(_is_aged(cohorts.starts, YOUNG_ADULT_AGES), PRIOR_YOUNG_ADULTS, prior)
    prior_by_age[: cohorts.shift] = PRIOR_CHILDREN * cohorts.width / USUAL_PERIOD
    both_sexes = (seen.sum(axis=1, keepdims=True) + prior_by_age) / (due.sum(axis=1, keepdims=True) + prior_by_age)
    profile = (seen + prior * both_sexes) / (due + prior)
    profile[..., : cohorts.shift] = both_sexes[..., : cohorts.shift]
    return np.asarray(profile)


def _relative_sources(people: Floats, cohorts: Cohorts) -> Floats:
    """Give each place's share of every source today, over its share of all people."""
    return divide(_shares(cohorts.sources(people, people)), _shares(people.sum(axis=(1, 2), keepdims=True)), 0.0)


def _mobility(cohorts: Cohorts) -> Floats:
    """Give m for each age: the mean over the five-year groups that its cohort enters within a period."""
    years_back = range(0, cohorts.period, USUAL_PERIOD)
    groups_entered = [((cohorts.starts - years) // USUAL_PERIOD).clip(0, len(MOBILITY) - 1) for years in years_back]
    mobility = MOBILITY[groups_entered].mean(axis=0)
    mobility[: cohorts.shift] = CHILD_MOBILITY
    return np.asarray(mobility)


def _shares(by_place: Floats) -> Floats:
    """Divide by the sum over the places."""
    return divide(by_place, by_place.sum(axis=0), 0.0)


def _is_aged(starts: Ints, ages: tuple[int, int]) -> Bools:
    first, last = ages
    return (starts >= first) & (starts <= last)
