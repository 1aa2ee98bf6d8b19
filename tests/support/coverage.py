"""How often intervals hold outcomes that were simulated from known parameters.

Each place is an independent replicate. Run pytest with `-s` to see what was measured.

A test expects `NOMINAL` coverage where the data follow the model. Where a model is too wide or too narrow, the test
says so, and its range is from theory or else lies around the mean over several seeds. Sampling error is added to it.
"""

import numpy as np
import pandas as pd

FIRST_FORECAST_YEAR = 2020
STANDARD_ERRORS = 3  # a sound model lies further out in about one check of 370
NOMINAL = {80: (80, 80), 95: (95, 95)}
A_LITTLE_WIDE = {80: (80, 86), 95: (95, 98)}
WIDE = {80: (87, 93), 95: (97, 99.5)}


def tidy(values, column, past, ages=None):
    """A table from an array by (place, year) or (place, age, year), whose first `past` years are the history."""
    keys = {"place": [f"{number:04}" for number in range(len(values))]}
    if ages is not None:
        keys["age"] = [str(age) for age in ages]
    keys["year"] = np.arange(values.shape[-1]) + FIRST_FORECAST_YEAR - past
    index = pd.MultiIndex.from_product(keys.values(), names=keys)
    return pd.DataFrame({column: values.ravel()}, index).reset_index()


def history(table):
    return table[table.year < FIRST_FORECAST_YEAR]


def trend_that_turns(slope, turn, past, horizon):
    """A line's yearly changes: `slope` in the history, and `slope + turn` after it. The year is the last axis."""
    return slope + turn * (np.arange(past + horizon) >= past)


def assert_coverage(forecast, outcomes, step, expected, replicate="place"):
    """At each level, the true coverage `step` years ahead must lie in the expected range, given in per cent.

    `outcomes` has keys, `year` and, as its last column, what happened. Cells of one replicate miss together, so the
    sampling error is that of the mean over replicates.
    """
    *keys, column = outcomes.columns
    year = FIRST_FORECAST_YEAR + step - 1
    rows = forecast[forecast.year == year]
    cells = rows.merge(outcomes.rename(columns={column: "outcome"}), on=keys)
    assert len(cells) == len(rows) > 0
    for level, (least, most) in expected.items():
        inside = cells.outcome.between(cells[f"lower_{level}"], cells[f"upper_{level}"])
        by_replicate = inside.groupby(cells[replicate]).mean()
        measured = 100 * by_replicate.mean()
        trials = independent_trials(by_replicate)
        lowest = least - sampling_margin(least, trials)
        highest = most + sampling_margin(most, trials)
        report = f"step {step}: the {level}% interval holds {measured:.1f}%; allowed: {lowest:.1f} to {highest:.1f}"
        print(report)
        assert lowest <= measured <= highest, report


def independent_trials(by_replicate):
    """How many independent cells would give the mean of these shares as precisely."""
    if by_replicate.nunique() == 1:
        return len(by_replicate)
    share = by_replicate.mean()
    return share * (1 - share) / by_replicate.sem() ** 2


def sampling_margin(per_cent, trials):
    return STANDARD_ERRORS * np.sqrt(per_cent * (100 - per_cent) / trials)
