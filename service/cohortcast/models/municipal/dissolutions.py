"""Tell a dissolved town whose rows go on, empty or as zeros, from one that is only late to report.

A town that is dissolved hands its symptoms to others, so these grow by more than usual in the step when its own stop.
"""

import numpy as np

from cohortcast.stats.arrays import Bools, Floats, Ints, any_in_row, last_observed, row_medians

TAKEN_OVER = (0.5, 1.5)  # Chosen: the others' gain, as a share of the silent towns' last symptom
TIMES_LARGEST_GAIN = 2  # Chosen: of any other step. To drop a town that exists is the worse error


def dissolved_places(counts: Floats, symptoms: Floats, last_steps: Ints) -> Bools:
    """Mark the places whose figures stop before their rows do, and whose people are known to have gone.

    `counts` is (place, step), and `symptoms` is (symptom, place, step) with NaN where one is missing or 0.
    """
    is_alive = _shows_life(counts, symptoms)
    last_alive = last_living_steps(counts, symptoms)
    has_fallen_silent = any_in_row(is_alive) & (last_alive < last_steps)
    is_later = np.arange(counts.shape[1]) > last_alive[:, np.newaxis]
    is_dissolved = has_fallen_silent & any_in_row(is_later & (counts == 0))

    gains = [_unusual_gains(symptom) for symptom in symptoms] if has_fallen_silent.any() else []
    for step in np.unique(last_alive[has_fallen_silent]):
        # Towns whose rows end in that step hand their symptoms on too.
        ending = any_in_row(is_alive) & (last_alive == step)
        taken_over = [_is_taken_over(own[ending, step], gain, step) for own, gain in zip(symptoms, gains, strict=True)]
        if any(taken_over):
            is_dissolved |= has_fallen_silent & ending
    return is_dissolved


def last_living_steps(counts: Floats, symptoms: Floats) -> Ints:
    """Find the last step at which each place has people or a symptom."""
    return last_observed(np.where(_shows_life(counts, symptoms), 1.0, np.nan))


def _shows_life(counts: Floats, symptoms: Floats) -> Bools:
    return np.asarray((counts > 0) | ~np.isnan(symptoms).all(axis=0))


def _unusual_gains(symptom: Floats) -> Floats:
    """Sum, for each step but the last, what the places gain by the next beyond their own and that year's growth."""
    growth = np.diff(np.log(symptom))
    surprise = growth - row_medians(growth)[:, np.newaxis]
    # The lower median, so that among two places the one that took the people over does not count as the usual.
    middle = np.maximum((~np.isnan(surprise)).sum(axis=0) - 1, 0) // 2
    common = np.sort(surprise, axis=0)[middle, np.arange(len(middle))]
    expected = symptom[:, 1:] / np.exp(surprise - common)
    return np.asarray(np.nansum(symptom[:, 1:] - expected, axis=0))


def _is_taken_over(last_symptoms: Floats, gains: Floats, step: int) -> bool:
    handed_on = np.nansum(last_symptoms)
    other_gains = np.abs(np.delete(gains, step))
    if handed_on == 0 or not len(other_gains):
        return False
    least, most = TAKEN_OVER
    matches = least * handed_on <= gains[step] <= most * handed_on
    return bool(matches and gains[step] > TIMES_LARGEST_GAIN * other_gains.max())
