"""Describes the whole area behind a censal ratio estimate: its people at each census, and its symptoms per person.

The area holds every place in the years when it exists. So a town that is founded or dissolved only moves symptoms
and people within the area, and the other places' estimates stay as they are.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cohortcast.stats.arrays import Bools, Floats, Ints, count_observed, divide

GENERAL_CENSUS_SHARE = 0.9  # Chosen: a census that counts less of the area's people is a special one


@dataclass(frozen=True, kw_only=True)
class Area:
    """Holds the counts and symptoms of all the area's places, from the first census on."""

    counts: Floats  # (place, step), NaN outside censuses
    symptoms: Floats  # (symptom, place, step), NaN where missing or not above 0
    last_steps: Ints  # (place,): the step of each place's last row
    control_totals: Floats  # (step,), NaN where there is none

    @cached_property
    def is_counted(self) -> Bools:
        """This is (place, step): whether a census counted the place."""
        return ~np.isnan(self.counts)

    @cached_property
    def is_retired(self) -> Bools:
        """This is (place, step): whether the place's rows have ended."""
        return np.arange(self.counts.shape[1]) > self.last_steps[:, np.newaxis]

    @cached_property
    def exists(self) -> Bools:
        """This is (place, step): true from a place's first people or symptom to its last row."""
        shows_life = (self.counts > 0) | ~np.isnan(self.symptoms).all(axis=0)
        return np.asarray(np.logical_or.accumulate(shows_life, axis=1) & ~self.is_retired)

    @cached_property
    def awaits_count(self) -> Bools:
        """This is (place, step): whether the place exists, and no census has counted it yet."""
        return np.asarray(self.exists & ~np.logical_or.accumulate(self.is_counted, axis=1))

    @cached_property
    def census_totals(self) -> Floats:
        """This is (step,): the area's people at each general census, and NaN at any other step.

        A place that a census skipped keeps its usual share. One that awaits its first count has the people that its
        symptoms suggest.
        """
        counted_people = np.nansum(self.counts, axis=0)
        coverage = self._share_counted(among=self.exists)
        is_general = (coverage > 0) & (coverage >= min(GENERAL_CENSUS_SHARE, coverage.max()))

        by_usual_shares = divide(counted_people, coverage)
        known_before = self.exists & ~self.awaits_count
        by_symptoms = divide(counted_people, self._share_counted(among=known_before)) + self._people_awaiting_count()
        totals = np.where(np.isnan(by_symptoms), by_usual_shares, by_symptoms)
        return np.where(is_general, totals, np.nan)

    @cached_property
    def ratios(self) -> Floats:
        """This is r(a, t), as (symptom, step). It moves evenly between the steps with a total, and is held beyond."""
        totals = np.where(np.isnan(self.census_totals), self.control_totals, self.census_totals)
        steps = np.arange(len(totals))
        ratios = np.array([divide(_area_symptom(symptom, self.exists), totals) for symptom in self.symptoms])
        for ratio in ratios:
            is_known = ~np.isnan(ratio)
            if is_known.any():
                ratio[:] = np.interp(steps, steps[is_known], ratio[is_known])
        return ratios

    def _share_counted(self, among: Bools) -> Floats:
        """Give (step,) the share of these places that a census counted, weighing each by its mean count."""
        usual_size = divide(np.nansum(self.counts, axis=1), count_observed(self.counts), 0.0)
        return divide(usual_size @ self.is_counted, usual_size @ (among | self.is_counted), 0.0)

    def _people_awaiting_count(self) -> Floats:
        """Give (step,) the people of places with no count yet, at the counted places' symptoms per person."""
        by_symptom = []
        for symptom in self.symptoms:
            is_measured = self.is_counted & ~np.isnan(symptom)
            ratio = divide(symptom.sum(axis=0, where=is_measured), self.counts.sum(axis=0, where=is_measured))
            by_symptom.append(divide(symptom.sum(axis=0, where=self.awaits_count), ratio))
        return np.where(self.awaits_count.any(axis=0), mean_of_known(by_symptom), 0.0)


def mean_of_known(estimates: list[Floats]) -> Floats:
    """Average arrays of one shape, cell by cell, over those that are not missing there."""
    return divide(np.nansum(estimates, axis=0), (~np.isnan(estimates)).sum(axis=0))


def _area_symptom(symptom: Floats, exists: Bools) -> Floats:
    """Sum one symptom (place, step) over the area. A missing figure is taken to move as the others do.

    The sum is chained from step to step, so that one place's gap does not read as a fall. It starts afresh from the
    plain sum when a gap closes, and wherever every place has a figure.
    """
    is_known = ~np.isnan(symptom)
    has_gap = np.asarray((exists & ~is_known).any(axis=0))
    sums = np.full(symptom.shape[1], np.nan)
    steps = np.flatnonzero(is_known.any(axis=0))
    if not len(steps):
        return sums

    previous = steps[0]
    sums[previous] = np.nansum(symptom[:, previous])
    is_understated = has_gap[previous]
    for step in steps[1:]:
        in_both = is_known[:, step] & is_known[:, previous]
        founded = is_known[:, step] & ~exists[:, previous]
        dissolved = is_known[:, previous] & ~exists[:, step]
        chained = np.nan
        if in_both.any():
            sum_now = symptom[in_both | founded, step].sum()
            sum_before = symptom[in_both | dissolved, previous].sum()
            chained = sums[previous] * sum_now / sum_before

        gap_has_closed = has_gap[previous] and not has_gap[step]
        needs_no_chain = not has_gap[step] and not in_both.any()
        if is_known[:, step].all() or gap_has_closed or needs_no_chain:
            sums[step] = np.nansum(symptom[:, step])
            if is_understated and in_both.any():
                # The chain began with a gap, whose size shows only now.
                sums[:step] *= sums[step] / chained
            is_understated = False
        else:
            sums[step] = chained
        if not np.isnan(sums[step]):
            previous = step
    return sums
