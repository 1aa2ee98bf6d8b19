"""Estimates each place's people from its symptoms, by equations 14 to 16 of Palit et al., and tests the method."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cohortcast.models.municipal.censal_area import Area, mean_of_known
from cohortcast.stats.arrays import Bools, Floats, Ints, divide, row_medians

SYMPTOM_BREAK = np.log(1.25)  # Chosen: real growth is hardly ever this far from the median place's in a step
NO_CENSUS = -1


@dataclass(frozen=True, kw_only=True)
class CensalEstimates:
    """Holds arrays (place, step) for all the area's places."""

    people: Floats  # NaN before a place's first census
    people_awaiting_count: Floats  # a rough figure for the years when it exists before that, and NaN otherwise
    symptoms_used: Ints
    log_sd: Floats
    closure_errors: Floats  # in logs, at each census: of the estimate carried from the one before


@dataclass(frozen=True, kw_only=True)
class _Censuses:
    """Locates each cell (place, step) among that place's censuses. Steps are `NO_CENSUS` where there is none."""

    latest: Ints  # the step of the last one up to this step
    earlier: Ints  # the step of the last one before this step
    following: Ints  # the step of the first one from this step on
    is_between: Bools
    following_weight: Floats  # eq. 16: rises evenly from 0 to 1 between two censuses, and is 0 elsewhere

    @classmethod
    def of(cls, is_counted: Bools) -> Self:
        step_count = is_counted.shape[1]
        steps = np.arange(step_count)
        latest = np.maximum.accumulate(np.where(is_counted, steps, NO_CENSUS), axis=1)
        following = np.minimum.accumulate(np.where(is_counted, steps, step_count)[:, ::-1], axis=1)[:, ::-1]
        following = np.where(following == step_count, NO_CENSUS, following)
        is_between = (latest != NO_CENSUS) & (following != NO_CENSUS) & ~is_counted
        return cls(
            latest=latest,
            earlier=np.pad(latest[:, :-1], ((0, 0), (1, 0)), constant_values=NO_CENSUS),
            following=following,
            is_between=is_between,
            following_weight=np.where(is_between, divide(steps - latest, following - latest, 0.0), 0.0),
        )


def estimate(area: Area, is_tested: Bools) -> CensalEstimates:
    """Estimate every place of the area. The intervals come from the closure errors of the places `is_tested` marks."""
    censuses = _Censuses.of(area.is_counted)
    # The test at a census is told the area's total only if the latest estimate has one too.
    totals_outside_censuses = area.control_totals[np.isnan(area.census_totals)]
    test_knows_area = not np.isnan(totals_outside_censuses[-1:]).any()

    estimates = []
    carried_forward = []
    awaiting_count = []
    for symptom, area_ratio in zip(area.symptoms, area.ratios, strict=True):
        difference = divide(symptom, area.counts) - area_ratio  # r(u, c) - r(a, c), at each census c
        ratio = area_ratio + _interpolated(difference, censuses)  # eq. 15 and 16
        estimates.append(divide(symptom, ratio))  # eq. 14

        area_ratio_in_test = area_ratio if test_knows_area else area_ratio[censuses.earlier]
        carried_forward.append(divide(symptom, _at(difference, censuses.earlier) + area_ratio_in_test))

        first_difference = np.nan_to_num(_at(difference, censuses.following))
        awaiting_count.append(divide(symptom, area_ratio + first_difference))

    people = np.where(area.is_counted, area.counts, mean_of_known(estimates))
    closure_errors = np.log(divide(mean_of_known(carried_forward), area.counts))
    closure_errors[~is_tested] = np.nan
    return CensalEstimates(
        people=_filled_forward(people),
        people_awaiting_count=np.where(area.awaits_count, _filled_forward(mean_of_known(awaiting_count)), np.nan),
        symptoms_used=(~np.isnan(estimates)).sum(axis=0),
        log_sd=np.where(area.is_counted, 0.0, _log_sd(closure_errors, censuses)),
        closure_errors=closure_errors,
    )


def scaling_factors(area: Area, estimates: CensalEstimates) -> Floats:
    """Give (step,) the factor that takes the estimates to the control total, or NaN where there is nothing to scale.

    Census counts stay as they are. Places that are new, or that retire later, take their part of the total.
    """
    people = np.where(area.awaits_count, estimates.people_awaiting_count, estimates.people)
    estimated_people = np.nansum(people * (~area.is_counted & ~area.is_retired), axis=0)
    people_to_share = area.control_totals - np.nansum(area.counts, axis=0)
    is_scaled = (people_to_share > 0) & np.isnan(area.census_totals)
    return np.where(is_scaled, divide(people_to_share, estimated_people), np.nan)


def symptom_breaks(symptoms: Floats, is_counted: Bools) -> Bools:
    """Mark the estimates (place, step) whose symptom has jumped since the last census, as other places' has not."""
    log_changes = np.diff(np.log(symptoms))
    median_changes = np.array([row_medians(changes.T) for changes in log_changes])[:, np.newaxis]
    # Among few places one break moves the median, so a place must also have jumped by itself.
    is_break = np.minimum(np.abs(log_changes - median_changes), np.abs(log_changes)) > SYMPTOM_BREAK
    breaks_so_far = np.pad(is_break.any(axis=0), ((0, 0), (1, 0))).cumsum(axis=1)
    breaks_by_last_census = np.maximum.accumulate(np.where(is_counted, breaks_so_far, 0), axis=1)
    return np.asarray(breaks_so_far > breaks_by_last_census)


def _at(values: Floats, steps: Ints) -> Floats:
    """Look up `values` (place, step) at each cell's own step, which gives NaN for `NO_CENSUS`."""
    return np.where(steps == NO_CENSUS, np.nan, np.take_along_axis(values, steps, axis=1))


def _interpolated(difference: Floats, censuses: _Censuses) -> Floats:
    """Keep the difference of the last census, or move it evenly to that of the next."""
    at_latest = _at(difference, censuses.latest)
    change = _at(difference, censuses.following) - at_latest
    return at_latest + np.where(censuses.is_between, censuses.following_weight * change, 0.0)


def _filled_forward(people: Floats) -> Floats:
    """Give a year with no usable symptom the estimate before."""
    steps = np.arange(people.shape[1])
    last_known = np.maximum.accumulate(np.where(np.isnan(people), 0, steps), axis=1)
    return np.take_along_axis(people, last_known, axis=1)


def _log_sd(closure_errors: Floats, censuses: _Censuses) -> Floats:
    """Take the error for a random walk from the last census, which is tied down again at the next one."""
    steps = np.arange(closure_errors.shape[1])
    is_known = ~np.isnan(closure_errors)
    if not is_known.any():
        return np.full(closure_errors.shape, np.nan)
    variance_per_step = (closure_errors[is_known] ** 2 / (steps - censuses.earlier)[is_known]).mean()
    return np.asarray(np.sqrt(variance_per_step * (steps - censuses.latest) * (1 - censuses.following_weight)))
