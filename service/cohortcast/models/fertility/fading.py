"""Carries a forecast from the last ordinary year across a pulse that the series ends in.

With k the steps of the pulse, m(j) the forecast j steps after the last ordinary year, e(j) its error, and s(h) the
share of an excess that is left h steps after the last year:

    excess    = the last year's log rates - m(k)
    centre(h) = m(k + h) + s(h) excess
    error(h)  = e(k + h) - s(h) e(k) + the error of the excess lasting

The excess holds e(k) as well as the pulse, so the start is as certain as an observed one.
"""

from dataclasses import replace

import numpy as np

from cohortcast.core.interventions import lasting_error, share_left
from cohortcast.models.fertility.log_rates import fan_centre, log_tfr_of
from cohortcast.stats.arrays import Floats, Ints, divide
from cohortcast.stats.fan import Fan, Source


def with_fading_excess(ordinary: Fan, last_log_rates: Floats, widths: Ints, pulse_steps: int, step: int) -> Fan:
    """Turn a fan that starts at the last ordinary year into one that starts at the last year, `pulse_steps` later.

    The scales of its recurring sources must be the same at every step.
    """
    observed = np.append(last_log_rates, log_tfr_of(last_log_rates, widths))
    excess = observed - ordinary.centre[:, pulse_steps - 1]
    without_excess = ordinary.centre[:, pulse_steps:]
    years_ahead = step * np.arange(1, without_excess.shape[1] + 1)
    left = share_left(years_ahead)
    faded = without_excess + np.outer(excess, left)

    sources = []
    for source in ordinary.sources:
        if source.shock is None:
            sources.append(_since_the_last_year(source, pulse_steps, left))
        else:
            sources.append(source)
            sources.append(_shocks_during_the_pulse(source, pulse_steps, left))
    sources.append(Source.lasting(excess, growth=lasting_error(years_ahead)))
    return replace(ordinary, centre=fan_centre(faded[:-1], faded[-1], widths), sources=sources)


def _since_the_last_year(source: Source, pulse_steps: int, left: Floats) -> Source:
    """Take from a lasting error the part that the excess still holds."""
    if source.scale.shape[1] == 1:
        return replace(source, scale=source.scale * (1 - left))
    in_last_year = source.scale[:, pulse_steps - 1, np.newaxis]
    return replace(source, scale=source.scale[:, pulse_steps:] - left * in_last_year)


def _shocks_during_the_pulse(source: Source, pulse_steps: int, left: Floats) -> Source:
    """Describe the error from the ordinary shocks that the pulse hid.

    Each row's variance is exact. The rows are correlated as they are in the last year.
    """
    assert source.shock is not None
    responses = []  # of the rows to one step's noise, 0, 1, ... steps later
    carried = source.loadings
    for _ in range(pulse_steps + len(left)):
        responses.append(np.dot(carried, source.shock))
        carried = np.dot(carried, source.transition)

    in_last_year = np.hstack(responses[:pulse_steps])
    standard_deviations = []
    for ahead, share in enumerate(left, start=1):
        later = np.hstack(responses[ahead : ahead + pulse_steps])
        standard_deviations.append(np.linalg.norm(later - share * in_last_year, axis=1))
    unit_loadings = divide(in_last_year, np.linalg.norm(in_last_year, axis=1, keepdims=True), otherwise=0.0)
    return Source.lasting(unit_loadings, growth=source.scale * np.column_stack(standard_deviations))
