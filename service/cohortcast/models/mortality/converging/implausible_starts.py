"""Limits a first decline that could not last, and warns where the forecast starts from years far off their trend."""

import json
from collections.abc import Sequence

import numpy as np

from cohortcast.core.errors import listing
from cohortcast.models.mortality.converging.history import History
from cohortcast.models.mortality.ordinary_years import FEWEST_CHANGES
from cohortcast.stats.arrays import Floats, Ints
from cohortcast_schemas import Intervention, Notice

FASTEST_RISE = 0.005  # Chosen: a year; rates that rise faster are in a crisis, which is not carried on
FASTEST_FALL_BY_AGE = {15: 0.09, 65: 0.05}  # Chosen: a year; about the most that a nation has kept up for a decade
MANY_AGES = 1 / 3  # Chosen: a share of all; a rise at a few ages is common, and is limited without a warning
FAR_ABOVE_TREND = 0.06  # Chosen: of the mean log rate in a year; four times a usual winter's move
FAR_BELOW_TREND = 0.1  # Chosen: more, since a quick fall is often real progress
CHANCE_DEVIATIONS = 4  # Chosen: in standard errors of one year's mean log rate
TREND_STEPS = 10  # Chosen: the years before the last ones that give their trend
FEWEST_TREND_STEPS = 5  # Chosen: with fewer, the model's past decline is the surer trend
LEVEL_STEPS = 3  # Chosen: the median of so many years passes over one odd year


def capped(first: Floats, final: Floats, starts: Ints) -> Floats:
    """Keep each age's first decline within what can last. The long-term decline is always allowed."""
    fastest_fall = np.interp(starts, list(FASTEST_FALL_BY_AGE), list(FASTEST_FALL_BY_AGE.values()))
    return np.clip(first, np.minimum(final, -FASTEST_RISE), np.maximum(final, fastest_fall))


def start_notices(history: History, past: Floats, excess: Floats, named: Sequence[Intervention]) -> list[Notice]:
    """Warn of a doubtful start. `past` is the past decline, and `excess` what the cap took off the first one."""
    return [*_off_trend_notices(history, past, named), *_cap_notices(history, excess, named)]


def _cap_notices(history: History, excess: Floats, named: Sequence[Intervention]) -> list[Notice]:
    surface = history.surface
    labels = surface.groups.labels
    warnings = []
    if (excess > 0).any():
        message = (
            f"The death rates at the ages {listing(labels[excess > 0])} have of late fallen too fast to go on, so "
            f"their first decline was limited, to between {min(FASTEST_FALL_BY_AGE.values()):.0%} and "
            f"{max(FASTEST_FALL_BY_AGE.values()):.0%} a year. If they are coming down from a crisis, name its years "
            "as pulses under `interventions`, or add the years before it."
        )
        warnings.append(surface.notice("decline_capped", message))
    if (excess < 0).mean() >= MANY_AGES:
        message = (
            f"The death rates at the ages {listing(labels[excess < 0])} have of late risen fast. The forecast starts "
            f"from that level, and limits the further rise to {FASTEST_RISE:.1%} a year. "
            f"{_advice(history, named, count=max(2 // surface.step, 1))}"
        )
        warnings.append(surface.notice("decline_capped", message))
    return warnings


def _off_trend_notices(history: History, past: Floats, named: Sequence[Intervention]) -> list[Notice]:
    """Judge the last two ordinary years, and then the last alone."""
    surface = history.surface
    years = surface.years[surface.has_data]
    chance_sd = np.sqrt(history.over_all_ages().variance[-1])
    above = max(FAR_ABOVE_TREND * np.sqrt(surface.step), CHANCE_DEVIATIONS * chance_sd)
    below = max(FAR_BELOW_TREND * np.sqrt(surface.step), CHANCE_DEVIATIONS * chance_sd)
    for count in (2, 1):
        departures = _departures(history, past, count)
        if (departures > above).all() or (departures < -below).all():
            side = "above" if departures[-1] > 0 else "below"
            message = (
                f"The death rates of {listing(years[-count:])} lie far {side} the trend before them, at last by "
                f"{abs(np.expm1(departures[-1])):.0%}. They were fitted as ordinary, so the forecast starts from that "
                f"level. {_advice(history, named, count)}"
            )
            return [surface.notice("last_years_off_trend", message)]
    return []


def _departures(history: History, past: Floats, count: int) -> Floats:
    """Give how far the mean log rates of the last `count` years lie above the trend of those before."""
    has_data = history.surface.has_data
    years = history.surface.years[has_data]
    mean = history.over_all_ages().value[has_data]
    before = slice(-count - TREND_STEPS, -count)
    slope = -np.average(past, weights=history.deaths)
    if len(years[before]) >= FEWEST_TREND_STEPS:
        slope = np.polyfit(years[before], mean[before], deg=1)[0]
    detrended = mean - slope * (years - years[-1])
    return np.asarray(detrended[-count:] - np.median(detrended[before][-LEVEL_STEPS:]))


def _advice(history: History, named: Sequence[Intervention], count: int) -> str:
    """Offer the last `count` ordinary years as pulses, if the model could do without them."""
    surface = history.surface
    years = surface.years[surface.has_data]
    changes_left = len(years) - count - 1 - len(surface.steps)
    if changes_left < FEWEST_CHANGES:
        return "So few years cannot show which of them are the unusual ones. Add earlier years."
    last_years = years[-count:].tolist()
    kept = [each for each in named if each.year not in last_years]
    pulses = [Intervention(year=year, kind="pulse") for year in last_years]
    to_paste = json.dumps([each.model_dump() for each in sorted([*kept, *pulses], key=lambda each: each.year)])
    return f'If that will pass, set the option "interventions": {to_paste}.'
