"""Flags: the stable codes by which a row says what was unusual about it."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from cohortcast.core.errors import counted, listing
from cohortcast.core.tidy import FLAGS, Table
from cohortcast.stats.arrays import Bools, Floats
from cohortcast_schemas import Notice

# By code, the rows that a flag is raised for.
Flags = Mapping[str, Bools]

ROUNDING_ERROR = 1e-11  # Chosen: a relative error that only floating point can cause

MEANINGS = {
    "gap": "Years inside the history are missing. They are skipped, and later years keep their place.",
    "last_year_missing": "The last year has no value, so the forecast starts from an earlier one.",
    "constant_series": "The value never changed, so it is carried forward with an interval of no width.",
    "too_short": "There are too few years, or too few in a row, for the model, so the last value is carried forward.",
    "borrowed_variance": "There is one value only, so the interval is borrowed from the rest of the panel.",
    "floored_at_zero": "The model's path falls below 0, and is held at 0.",
    "overflow": "The model's path grows beyond any number, and is null.",
    "not_transformable": "A value lies outside the transform's domain, so the last value is carried forward.",
    "too_many_gaps": "Too many years are missing for the model, so the last value is carried forward.",
    "fit_failed": "The likelihood could not be computed, so the last value is carried forward.",
    "not_converged": "The fit did not converge. Its best point is used; try a lower order.",
    "exact_fit": "The model fits without error, so the interval has no width.",
    "term_dropped": "A constant, regressor or intervention is left out: the years cannot identify it, or it fell back.",
    "new_place": "The place is too new to have a history of its own.",
    "recent_gap": "One of the last two years is missing, so the last estimate is carried forward.",
    "zeros_ignored": "Zeros before a later positive estimate are read as missing.",
    "zero_population": "The last estimate is 0, and is carried forward. Check that it is no error.",
    "high_variance": "The fit's standard error three steps ahead is over the limit, so it is unreliable.",
    "level_shift": "The history has a lasting jump, such as an annexation or a census correction.",
    "one_time_event": "The history has a jump that was undone within two steps.",
    "boundary_restated": "The history was restated on today's boundaries, by the boundary changes given.",
    "boundary_change_ahead": "A boundary change after the last estimate moves people into or out of this place.",
    "scaled_to_control": "The projection is scaled so that the places add up to the control total.",
    "symptom_missing": "A symptom is missing or 0, so the others were used, or else the estimate before.",
    "symptom_break": "A symptom jumped against the other places' since the last census. It was used; check it.",
    "overridden": "An edition replaced the model's figure; `override_reason` says why.",
    "follows_override": "An override in an earlier year scaled this figure.",
    "ages_borrowed": (
        "An override gave people to a place in which the model has nobody, so they have the ages of all places "
        "together. The intervals do not allow for that guess."
    ),
    "tiny_place": "The place has under 500 people, so chance rules its ages, which mostly follow the whole area's.",
    "college_town": (
        "Far more people are 20 to 24 than 30 to 34, as near a college, a base or a prison. The projection takes that "
        "to go on, and cannot foresee a change in enrolment."
    ),
    "empty_cell": "Nobody was of this age and sex in the last year. The cohorts that follow, and newcomers, fill it.",
    "cells_repaired": "The history at this age has zero or missing cells; the run's warnings name them.",
    "old_ages_closed": "Deaths at this old age are few, or the data stop early, so Kannisto's curve gives its rate.",
    "age_held": "The values are 0, 1, too small or (for positions) under age 15, so the last one is carried forward.",
    "gap_interpolated": "Years inside the history are missing, and were filled in a straight line.",
    "short_history": "The history is too short to pin the model down. A baseline may well do better.",
    "fit_set_aside": "Every fit lay on the boundary or did not converge, so `model_used` stands in for it.",
    "edge_replaced": "Proportions of 0 count as half the series' smallest other value, and those of 1 likewise.",
    "start_dropped": "The series begins with a stretch that is mostly 0 or 1, which is left out.",
    "beyond_lifespan": (
        "The 95% interval reaches past the age of 120, since the open group's rate is carried on for decades. Do not "
        "rely on the upper bounds; an older open group helps."
    ),
    "forecast_beyond_lifespan": (
        "The central life expectancy itself reaches past the age of 120, so the death rates fall too far to be "
        "believed. Do not use it; compare with another model."
    ),
    "cohort_incomplete": "The cohort began to bear children before the data begin, so it has no figure.",
    "cohort_filled": "Some of the cohort's past rates are not in the data, and were taken from the nearest years.",
    "within_bounds": "The model draws no paths, so each keeps to one quantile of the bounds, and has no ups and downs.",
    "last_year_outlier": (
        "The last change is an outlier, and the forecast follows it. Name the unusual year, which may be the one "
        "before, in `interventions`: a `pulse` if it passes or is partly counted, a `step` if it lasts."
    ),
}


def fits_exactly(sigma: Floats, values: Floats) -> Bools:
    """Mark the series whose residual standard deviation is no more than rounding error."""
    return np.asarray(sigma <= ROUNDING_ERROR * np.nanmax(np.abs(values), axis=1))


def joined(flags: Flags, before: NDArray[np.object_] | None = None) -> NDArray[np.object_]:
    """Join the codes that are raised for each row with `|`, after those in `before`."""
    shapes = [mask.shape for mask in flags.values()]
    if before is not None:
        shapes.append(before.shape)
    shape = np.broadcast_shapes(*shapes)
    codes = np.full(shape, "" if before is None else before, dtype=object)
    for code, mask in flags.items():
        if mask.any():
            raised = np.broadcast_to(mask, shape)
            codes[raised] = [f"{earlier}|{code}" if earlier else code for earlier in codes[raised]]
    return codes


def notices(flags: Flags, keys: Table) -> list[Notice]:
    """Make a warning for each flag that was raised, naming its first keys."""
    return [
        Notice(code=code, message=MEANINGS[code] + naming(keys, mask)) for code, mask in flags.items() if mask.any()
    ]


def forecast_notices(forecast: Table) -> list[Notice]:
    """Make the warnings for the flags that only forecasting can raise."""
    starts = forecast.key_starts()
    raised = {}
    for code in ("floored_at_zero", "overflow"):
        raised[code] = np.logical_or.reduceat(forecast.matches({FLAGS: [code]}), starts)
    return notices(raised, forecast.take(starts))


def naming(keys: Table, mask: Bools) -> str:
    """Write the sentence that names the keys under a mask. A single series has none to name."""
    if not keys.keys:
        return ""
    rows = np.flatnonzero(mask)
    if keys.keys != ("place",):
        return f" This concerns {counted(len(rows), 'key')}: {keys.describe_keys(rows)}."
    return f" This concerns {counted(len(rows), 'place')}: {listing(_place_named(keys, row) for row in rows)}."


def _place_named(places: Table, row: np.intp) -> str:
    code = str(places["place"][row])
    if "name" not in places or places["name"][row] in (None, code):
        return code
    return f"{places['name'][row]} ({code})"
