"""Holds what the searches share: the rule for each kind of series, and the findings that shocks become."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cohortcast.core.timeline import Timeline
from cohortcast.stats.arrays import Floats, count_observed, divide
from cohortcast.stats.common_changes import of_most_keys, of_the_whole
from cohortcast.stats.shocks import Kind, Rule, Shock, Signals
from cohortcast_schemas import Intervention

# Tuned: benchmarks.unusual_years. Deaths have good and bad winters, and their shocks are rises. Births and the growth
# of a population move in waves, so only the last few changes say what to expect.
DEATHS = Rule(trend_changes=15, limit=4, recent_rise_limit=2.2, smallest_crisis=0.1, smallest=0.03, has_bad_years=True)
LIFESPANS = Rule(trend_changes=15, limit=4, smallest=0.005, has_bad_years=True)
BIRTHS = Rule(trend_changes=5, limit=4, smallest=0.05, moves_in_waves=True)
STOCKS = Rule(trend_changes=5, limit=4, smallest=0.005, is_stock=True)
OTHER_VALUES = Rule(trend_changes=10, limit=4, smallest=0.01)

FEWEST_KEYS_FOR_MOST = 3  # with two, the median is the mean
HALF_AN_EVENT = 0.5  # Chosen: added to counts, so that a year with none has a logarithm


@dataclass(frozen=True, kw_only=True)
class Finding:
    """A step, or pulses in a row, with the evidence in words."""

    kind: Kind
    years: list[int]
    evidence: str
    is_open: bool  # whether the series ends too soon to show its kind
    is_whole: bool = True  # False once the years that the user names are taken out

    @property
    def interventions(self) -> list[Intervention]:
        """These are the interventions that stand for it."""
        return [Intervention(year=year, kind=self.kind) for year in self.years]


class Watched(NamedTuple):
    """Series to search, with what a message calls each."""

    signals: Signals
    names: list[str]


def in_common(largest: Signals, sizes: Floats, typical: Signals, name: str) -> Watched:
    """Watch the whole, and the median key too if there are enough."""
    whole = Watched(of_the_whole(largest, sizes), [name])
    if len(typical.changes) < FEWEST_KEYS_FOR_MOST:
        return whole
    return joined([whole, Watched(of_most_keys(typical), [name])])


def joined(parts: list[Watched]) -> Watched:
    """Put several sets of series together."""
    return Watched(Signals.joined([part.signals for part in parts]), [name for part in parts for name in part.names])


def described(shocks: list[Shock], watched: Watched, timeline: Timeline, *, is_relative: bool = True) -> list[Finding]:
    """Give the shocks their years, of which none lacks data, and their evidence."""
    years = timeline.years
    is_known = ~np.isnan(watched.signals.changes).all(axis=0)
    has_data = np.append(False, is_known)
    findings = []
    for shock in shocks:
        own_years = [int(years[step]) for step in shock.steps if has_data[step]]
        if own_years:
            evidence = _evidence(shock, watched.names, is_relative=is_relative)
            findings.append(Finding(kind=shock.kind, years=own_years, evidence=evidence, is_open=shock.is_open))
    return findings


def _evidence(shock: Shock, names: list[str], *, is_relative: bool) -> str:
    if shock.series is None:
        return "most of the figures jump, some up and some down"
    side = "above" if shock.size > 0 else "below"
    distance = "far"
    if is_relative:
        distance = f"{abs(np.expm1(shock.size)):.1%}"
        if len(shock.steps) > 1:
            distance = f"up to {distance}"
    return f"{names[shock.series]}: {distance} {side} the earlier trend"


def mean_over_years(values: Floats) -> Floats:
    """Average the known values along the last axis. With none, give 0."""
    return divide(np.nansum(values, axis=-1), count_observed(values), 0.0)


def logarithm(values: Floats) -> Floats:
    """Take logarithms, with NaN for values of 0 or less."""
    return np.log(np.where(values > 0, values, np.nan))
