"""Finds the shocks in a few series that share their years, and tells those that pass from those that last.

With d(t) a series' change into step t, usually that of its logarithm:

    deviation(t) = d(t) - trend(t)                     the trend is a trimmed mean of the changes before t
    surprise(t)  = deviation(t) + c deviation(t - 1) + c^2 deviation(t - 2)

The second line measures from a smoothed level, for series in which much of a year's noise passes. A shock starts where
the surprise is large, both in itself and beside the earlier ones. Its excess over the trend before it is then
followed. If that goes, its years are pulses. If it stays, it is a step. If it goes on growing, the trend has turned,
and no year is unusual.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self

import numpy as np

from cohortcast.stats.arrays import Bools, Floats, Ints, count_observed, divide

Kind = Literal["pulse", "step"]

FEWEST_CHANGES = 4  # Chosen: with fewer others, nothing says what is usual
FEWEST_STEPS = FEWEST_CHANGES + 2  # they give those changes, and the one to judge
EARLY_CHANGES = 8  # Chosen: a year with fewer before it is judged by the series' first so many
NOISE_CHANGES = 30  # Chosen: enough for a steady spread, and few enough to follow it as it narrows over a century
TRIMMED_SHARE = 0.2  # Chosen: a shock of a few years then leaves the trend and the spread as they were
TRIMMED_RMS = 0.6616  # the root mean square of a standard normal variable, without its largest fifth
SHORT_HISTORY_CHANGES = 4  # Chosen: a spread from n changes is widened by 1 + this / n, much as Student's t would
CARRIED_SHARE = 0.2  # c. Tuned: benchmarks.unusual_years
LARGEST_CARRIED = 2  # Chosen: in standard deviations, so that a shock does not echo in the years after it
RECENT_STEPS = 5  # Chosen: the last steps, in which a shock bears on where the forecast starts
SHOCK_YEARS = 3  # Chosen: as long as a pandemic
STOCK_PULSE_YEARS = 2  # Chosen: people who stay longer have moved the level, as for the projections' own jumps
LONG_SHOCK_YEARS = 7  # Chosen: as long as a world war
VAST_FACTOR = 2  # Chosen: a long shock must pass the limit so many times, since a random walk also wanders back
MILD_FACTOR = 1.5  # Tuned: benchmarks.unusual_years. A start under so many times the limit is mild
GONE_SHARE = 0.25  # Chosen: an excess under this share of its peak has gone
GONE_DEVIATIONS = 1.0  # Chosen: so has one under so many standard deviations
RECEDED_SHARE = 0.75  # Chosen: an excess under this share of its first years' is on its way out
RUN_UP_DEVIATIONS = 1.5  # Chosen: a year so far out, just before a shock, is part of it
CRISIS_YEARS = 2  # Chosen: a crisis that builds up over so many years is judged by their sum
CRISIS_DEVIATIONS = 2.5  # Tuned: benchmarks.unusual_years


@dataclass(frozen=True, kw_only=True)
class Rule:
    """Says how one kind of series behaves, and so what is unusual in it."""

    trend_changes: int  # how many earlier changes give the trend
    limit: float  # in standard deviations
    smallest: float  # the least surprise that matters, on the scale of the changes
    recent_rise_limit: float | None = None  # a lower limit, for a rise of the first series in the last steps
    smallest_crisis: float | None = None  # such a rise is also sought as a sum of years, if it is as large as this
    has_bad_years: bool = False  # whether much of a year's noise passes, as with deaths; c is otherwise 0
    moves_in_waves: bool = False  # whether a trend says little beyond the next year, as with births
    is_stock: bool = False  # whether a jump is taken to last, until the data show otherwise


class Signals(NamedTuple):
    """Series to search, as (series, change). Column t is the change into step t + 1, and NaN if it is unknown."""

    changes: Floats
    chance_variance: Floats  # what the smallness of the counts alone gives a change; 0 if that is unknown

    @classmethod
    def joined(cls, several: Sequence["Signals"]) -> Self:
        """Put several sets of series together."""
        return cls(np.vstack([each.changes for each in several]), np.vstack([each.chance_variance for each in several]))


@dataclass(frozen=True, kw_only=True)
class Shock:
    """A step, or pulses in a row."""

    kind: Kind
    steps: range  # positions among the years
    size: float  # the largest excess, on the scale of the changes
    series: int | None  # the one that shows it best; None if keys jump in both directions
    is_open: bool = False  # whether the years end too soon to show its kind


@dataclass(frozen=True)
class _Surprises:
    """Holds each change beside what the years before it led one to expect. Arrays are (series, change)."""

    changes: Floats
    trend: Floats
    surprise: Floats
    sigma: Floats

    @classmethod
    def of(cls, signals: Signals, rule: Rule) -> Self:
        trend = _earlier_trend(signals.changes, rule.trend_changes)
        deviation = signals.changes - trend
        surprise = deviation
        if rule.has_bad_years:
            reach = LARGEST_CARRIED * _earlier_spread(deviation)
            carried = np.nan_to_num(np.clip(deviation, -reach, reach))
            surprise = deviation.copy()
            surprise[:, 1:] += CARRIED_SHARE * carried[:, :-1]
            surprise[:, 2:] += CARRIED_SHARE**2 * carried[:, :-2]
        sigma = np.maximum(_earlier_spread(surprise), np.sqrt(signals.chance_variance))
        if rule.moves_in_waves:
            # A trend may stop in any year, so every change between it and none at all is to be expected.
            surprise = signals.changes - np.clip(signals.changes, np.minimum(trend, 0), np.maximum(trend, 0))
        return cls(changes=signals.changes, trend=trend, surprise=surprise, sigma=sigma)

    def starts(self, rule: Rule) -> Bools:
        """Mark the changes with which a shock may start."""
        limit = np.full(self.surprise.shape, rule.limit, dtype=float)
        if rule.recent_rise_limit is not None:
            is_rise = self.surprise[0, -RECENT_STEPS:] > 0
            limit[0, -RECENT_STEPS:] = np.where(is_rise, rule.recent_rise_limit, rule.limit)
        return np.asarray(np.abs(self.surprise) > np.maximum(limit * self.sigma, rule.smallest))

    def excess(self, series: int, start: int, most: int, rule: Rule) -> Floats:
        """Follow a series' distance from the trend that it had before a change, for some steps from that one on."""
        trend = self.trend[series, start]
        if rule.moves_in_waves and trend * self.surprise[series, start] < 0:
            trend = 0.0  # a shock against the trend is over once the level is back
        deviations = np.nan_to_num(self.changes[series, start : start + most] - trend)
        deviations[0] = self.surprise[series, start]
        return np.cumsum(deviations)


@dataclass(frozen=True, kw_only=True)
class _Excess:
    """Holds one series' distance from its earlier trend, from the start of a shock on, and above 0 at first."""

    by_step: Floats
    run_up: int  # the steps before the change that showed the shock
    sigma: float
    least: float  # the smallest surprise that is unusual in any year
    steps_left: int  # in the series, from the start of the shock

    @property
    def is_vast(self) -> bool:
        return bool(self.by_step[:2].max() > VAST_FACTOR * self.least)

    def is_a_turn(self, usual_length: int) -> bool:
        """Tell whether the excess goes on growing: in its second step if it began mildly, and otherwise in more."""
        first = self.by_step[0]
        grows = np.diff(self.by_step[:usual_length]) > first / 2
        steps_needed = 1 if first < MILD_FACTOR * self.least else 2
        return len(grows) >= steps_needed and bool(grows[:steps_needed].all())

    def steps_until_gone(self, most: int) -> int | None:
        """Count the steps before the excess is gone, or give None if that is not seen within so many."""
        peak = np.maximum.accumulate(self.by_step)
        is_gone = self.by_step < np.maximum(GONE_SHARE * peak, GONE_DEVIATIONS * self.sigma)
        is_gone[: self.run_up + 1] = False
        if not is_gone[: most + 1].any():
            return None
        return int(is_gone.argmax())


def find_shocks(signals: Signals, rule: Rule, step_years: int = 1) -> list[Shock]:
    """Find the shocks, in the order of their years. Where several series show one, the first of them describes it."""
    if signals.changes.shape[1] <= FEWEST_CHANGES:
        return []
    surprises = _Surprises.of(signals, rule)
    starts = surprises.starts(rule)

    shocks: list[Shock] = []
    first_free = 0
    for change in np.flatnonzero(starts.any(axis=0)).tolist():
        if change < first_free:
            continue
        for series in np.flatnonzero(starts[:, change]).tolist():
            follows_a_turn = change > first_free and starts[series, change - 1]
            if follows_a_turn and _is_like_the_one_before(surprises.surprise[series], change):
                continue
            if _is_recovery(surprises, series, change, shocks):
                continue
            shock = _follow(surprises, series, change, rule, step_years, first_free)
            if shock is not None:
                shocks.append(shock)
                # The change out of the last pulse belongs to the shock.
                first_free = shock.steps.stop if shock.kind == "pulse" else change + 1
                break
    crisis = _late_crisis(signals, surprises, rule, step_years, first_free, shocks)
    return shocks if crisis is None else [*shocks, crisis]


def _late_crisis(
    signals: Signals, surprises: _Surprises, rule: Rule, step_years: int, first_free: int, earlier: list[Shock]
) -> Shock | None:
    """Look again at the first series' last steps, for a rise that no one change showed.

    It may have built up over two years. In a short series, its own changes also swell the spread that judges it, so
    here each start is judged by the changes before it alone.
    """
    if rule.smallest_crisis is None:
        return None
    count = signals.changes.shape[1]
    for change in range(max(count - RECENT_STEPS, FEWEST_CHANGES, first_free), count):
        so_far = (slice(1), slice(change + 1))
        known = _Surprises.of(Signals(signals.changes[so_far], signals.chance_variance[so_far]), rule)
        known = replace(known, changes=signals.changes[:1])
        sigma = known.sigma[0, change]
        excess = known.excess(0, change, max(CRISIS_YEARS // step_years, 1), rule)
        has_begun = excess[0] > RUN_UP_DEVIATIONS * sigma
        is_large = excess.max() > max(CRISIS_DEVIATIONS * sigma, rule.smallest_crisis)
        if has_begun and is_large and not _is_recovery(surprises, 0, change, earlier):
            return _follow(known, 0, change, rule, step_years, first_free)
    return None


def _is_like_the_one_before(surprises: Floats, change: int) -> bool:
    """Tell whether a surprise has the direction of the one before, and is under twice as large."""
    return bool(0 < surprises[change] / surprises[change - 1] < 2)


def _is_recovery(surprises: _Surprises, series: int, change: int, earlier: list[Shock]) -> bool:
    """Tell whether a change only takes the series back to the trend of an ordinary year, a few steps before."""
    pulses = {step for shock in earlier if shock.kind == "pulse" for step in shock.steps}
    last_step = max((shock.steps.start for shock in earlier if shock.kind == "step"), default=0)
    ordinary = [step for step in range(last_step, change) if step not in pulses]
    for start in ordinary[-SHOCK_YEARS:]:
        excess = np.nansum(surprises.changes[series, start : change + 1] - surprises.trend[series, start])
        if excess / surprises.surprise[series, change] < GONE_SHARE:
            return True
    return False


def _follow(
    surprises: _Surprises, series: int, change: int, rule: Rule, step_years: int, first_free: int
) -> Shock | None:
    """Say what became of a large change: pulses, a step, or nothing unusual."""
    direction = np.sign(surprises.surprise[series, change])
    sigma = surprises.sigma[series, change]
    start = change
    may_have_run_up = rule.has_bad_years and change > first_free
    if may_have_run_up and direction * surprises.surprise[series, change - 1] > RUN_UP_DEVIATIONS * sigma:
        start = change - 1

    usual_length = max(SHOCK_YEARS // step_years, change - start + 1)
    longest = max(LONG_SHOCK_YEARS // step_years, usual_length)
    excess = _Excess(
        by_step=direction * surprises.excess(series, start, longest + 1, rule),
        run_up=change - start,
        sigma=sigma,
        least=max(rule.limit * sigma, rule.smallest),
        steps_left=surprises.changes.shape[1] - start,
    )
    if rule.is_stock:
        length = excess.steps_until_gone(max(STOCK_PULSE_YEARS // step_years, 1))
    else:
        length = _length_of_pulses(excess, rule, usual_length, longest)
    if length is None:
        return _step(surprises, series, change, rule)
    if length == 0:
        return None
    return Shock(
        kind="pulse",
        steps=range(start + 1, start + 1 + length),
        size=direction * excess.by_step[:length].max(),
        series=series,
        is_open=length == excess.steps_left,
    )


def _length_of_pulses(excess: _Excess, rule: Rule, usual_length: int, longest: int) -> int | None:
    """Count the pulses in a series that is no stock. Give 0 for a new trend, and None for a change that lasts."""
    by_step = excess.by_step
    length = excess.steps_until_gone(longest if excess.is_vast else usual_length)
    if length is not None:
        # A last year that is incomplete would otherwise pass for the recovery.
        overshoots = by_step[length] < -excess.least * np.sqrt(length + 1)
        return length + 1 if overshoots and length + 1 == excess.steps_left else length

    # An epidemic may peak late.
    if not rule.has_bad_years and excess.is_a_turn(usual_length):
        return 0
    if excess.steps_left <= usual_length:
        return excess.steps_left

    # An epidemic may linger, and one year after it is too little to show that it lasts.
    after = by_step[usual_length:]
    has_receded = after.mean() < RECEDED_SHARE * by_step[:usual_length].mean()
    if rule.has_bad_years and (has_receded or len(after) == 1):
        return usual_length
    return None


def _step(surprises: _Surprises, series: int, change: int, rule: Rule) -> Shock | None:
    """Take a change that lasts for a step, if it also stands out from the changes after it."""
    jump = surprises.surprise[series, change]
    least = max(rule.limit * surprises.sigma[series, change], rule.smallest)
    later = surprises.changes[series, change + 1 : change + 1 + SHOCK_YEARS]
    later = later[~np.isnan(later)]
    over_later = np.sign(jump) * (surprises.changes[series, change] - later)
    has_turned = len(later) > 1 and np.median(over_later) < max(least, abs(jump)) / 2
    if abs(jump) <= least or has_turned:
        return None
    return Shock(kind="step", steps=range(change + 1, change + 2), size=jump, series=series, is_open=not len(later))


def trimmed_means(ordered: Floats, counts: Ints, share: float) -> Floats:
    """Average sorted values along the last axis, of which `counts` are known, less this share at either end."""
    trimmed = np.ceil(share * counts) * (counts > 2)
    ranks = np.arange(ordered.shape[-1])
    is_kept = (ranks >= trimmed[..., np.newaxis]) & (ranks < (counts - trimmed)[..., np.newaxis])
    return divide(ordered.sum(axis=-1, where=is_kept), counts - 2 * trimmed)


def _earlier_trend(changes: Floats, most: int) -> Floats:
    """Give for each change the mean of those before it, without the highest and the lowest."""
    ordered, counts = _ordered_neighbours(changes, most)
    return trimmed_means(ordered, counts, TRIMMED_SHARE)


def _earlier_spread(deviations: Floats) -> Floats:
    """Give for each deviation a robust standard deviation of those before it, or NaN if they are too few."""
    ordered, counts = _ordered_neighbours(deviations**2, NOISE_CHANGES)
    kept = counts - np.round(TRIMMED_SHARE * counts)
    is_kept = np.arange(ordered.shape[2]) < kept[..., np.newaxis]
    sigma = np.sqrt(divide(ordered.sum(axis=2, where=is_kept), kept)) / TRIMMED_RMS
    widening = 1 + SHORT_HISTORY_CHANGES / np.where(counts >= FEWEST_CHANGES, counts, np.nan)
    return np.asarray(sigma * widening)


def _ordered_neighbours(values: Floats, most: int) -> tuple[Floats, Ints]:
    """Sort the values before each one, as (series, change, rank), and count them. An early one has later ones too."""
    length = values.shape[1]
    own = np.arange(length)[:, np.newaxis]
    positions = np.maximum(own - most, 0) + np.arange(min(most + 1, length))
    is_neighbour = (positions != own) & (positions <= np.maximum(own, min(most, EARLY_CHANGES)))
    neighbours = np.where(is_neighbour, values[:, positions], np.nan)
    return np.sort(neighbours, axis=2), count_observed(neighbours)
