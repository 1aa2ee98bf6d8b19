"""The censal ratio method: population is a symptom over its ratio to population, which moves with the area's."""

from typing import NamedTuple

import numpy as np

from cohortcast.stats.arrays import Bools, Floats, Ints, divide, row_medians

BREAK = np.log(1.25)  # a step's change in a symptom, against the median place's
GENERAL_CENSUS = 0.9  # the share of the area's people that it counts; below that it is a special one


class Estimates(NamedTuple):
    people: Floats  # NaN before a place's first census
    symptoms_used: Ints
    log_sd: Floats
    closures: Floats  # (place, step): log errors at each census, of the estimates from the one before


def census_totals(counts: Floats, symptoms: Floats) -> Floats:
    """The area's population at each general census, else NaN. Places that it skipped keep their usual share."""
    counted = ~np.isnan(counts)
    usual = np.nanmean(counts, axis=1)
    existing = np.logical_or.accumulate(counted | ~np.isnan(symptoms).all(axis=0), axis=1)
    covered = divide(usual @ counted, usual @ existing, 0.0)
    return divide(np.nansum(counts, axis=0), np.where(covered >= min(GENERAL_CENSUS, covered.max()), covered, 0.0))


def estimate(counts: Floats, symptoms: Floats, totals: Floats) -> Estimates:
    """`counts` is (place, step), NaN outside censuses; `symptoms` is (symptom, place, step)."""
    steps, counted = np.arange(counts.shape[1]), ~np.isnan(counts)
    before = np.maximum.accumulate(np.where(counted, steps, -1), axis=1)
    after = np.minimum.accumulate(np.where(counted, steps, len(steps))[:, ::-1], axis=1)[:, ::-1]
    closed = (after < len(steps)) & (before >= 0) & ~counted
    nearness = np.where(closed, divide(steps - before, after - before, 0.0), 0.0)

    def at(values: Floats, where: Ints) -> Floats:
        return np.take_along_axis(values, where.clip(0, len(steps) - 1), axis=1)

    def mean(estimates: list[Floats]) -> tuple[Floats, Ints]:
        used = (~np.isnan(estimates)).sum(axis=0)
        return divide(np.nansum(estimates, axis=0), used), used

    between, forward = [], []
    previous = np.pad(before[:, :-1], ((0, 0), (1, 0)), constant_values=-1)
    # The test at a census gets the area's total only if the latest estimate has one too.
    at_censuses = census_totals(counts, symptoms)
    knows_area = not np.isnan(totals[np.isnan(at_censuses)][-1:]).any()
    for symptom in symptoms:
        area = _area_ratio(symptom, np.where(np.isnan(at_censuses), totals, at_censuses))
        offset = divide(symptom, counts) - area  # eq. 15 keeps a place's difference from the area's ratio
        blended = at(offset, before) + np.where(closed, nearness * (at(offset, after) - at(offset, before)), 0.0)
        between.append(np.where(before >= 0, divide(symptom, area + blended), np.nan))
        carried = at(offset, previous) + (area if knows_area else area[previous])
        forward.append(np.where(previous >= 0, divide(symptom, carried), np.nan))
    people, used = mean(between)
    people = np.where(counted, counts, people)
    people = at(people, np.maximum.accumulate(np.where(np.isnan(people), 0, steps), axis=1))

    errors = np.log(divide(mean(forward)[0], counts))
    tested = ~np.isnan(errors)
    variance = (errors[tested] ** 2 / (steps - previous)[tested]).mean() if tested.any() else np.nan
    return Estimates(
        people, used, np.where(counted, 0.0, np.sqrt(variance * (steps - before) * (1 - nearness))), errors
    )


def _area_ratio(symptom: Floats, totals: Floats) -> Floats:
    """Symptoms per person in all places together. A missing symptom is taken to move as the others do."""
    steps = np.arange(len(totals))
    # Chained over the places that two steps share, so that one place's hole does not read as a fall.
    level, last = np.full(len(steps), np.nan), None
    for step in steps[~np.isnan(symptom).all(axis=0)]:
        shared = ~np.isnan(symptom[:, step] + symptom[:, step if last is None else last])
        if not np.isnan(symptom[:, step]).any() or last is None:
            level[step], last = np.nansum(symptom[:, step]), step
        elif shared.any():
            level[step], last = level[last] * symptom[shared, step].sum() / symptom[shared, last].sum(), step
    ratio = divide(level, totals)
    known = ~np.isnan(ratio)
    return np.asarray(np.interp(steps, steps[known], ratio[known])) if known.any() else ratio


def symptom_breaks(symptoms: Floats, is_census: Bools) -> Bools:
    """The estimates whose stretch between censuses has, at or before them, a jump that other places lack."""
    changes = np.diff(np.log(np.where(symptoms > 0, symptoms, np.nan)))
    usual = np.array([row_medians(change.T) for change in changes])[:, None]
    # Among few places one break moves the median, so a place must also have jumped by itself.
    odd = np.minimum(np.abs(changes - usual), np.abs(changes)) > BREAK
    jumps = np.pad(odd.any(axis=0), ((0, 0), (1, 0))).cumsum(axis=1)
    return np.asarray(jumps > np.maximum.accumulate(np.where(is_census, jumps, 0), axis=1))
