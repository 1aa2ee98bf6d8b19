"""How often automatic ARIMA's intervals hold simulated outcomes: `python -m benchmarks.arima_coverage [SEED]`.

The series' changes are an AR(1) with unit shocks, plus a drift.
"""

import sys

import numpy as np
import pandas as pd
from scipy import signal

import cohortcast
from benchmarks.report import show

SERIES = 2000
YEARS = (8, 12, 20, 30)
AR_COEFFICIENTS = (-0.5, -0.3, 0.0, 0.3, 0.5, 0.7, 0.9)
DRIFTS = (0.0, 0.25, 0.5, 1.0, 3.0)
HORIZON = 10
BURN_IN = 100


def simulate(random, years, ar, drift):
    shocks = random.normal(size=(SERIES, BURN_IN + years + HORIZON))
    changes = signal.lfilter([1], [1, -ar], shocks)[:, BURN_IN:]
    return 1000 + (drift + changes).cumsum(axis=1)


def coverage(walks, options):
    """The per cent of outcomes held, by level and step."""
    history = walks[:, :-HORIZON]
    place, year = np.indices(history.shape).reshape(2, -1)
    frame = pd.DataFrame({"place": np.char.mod("p%05d", place), "year": 1990 + year, "value": history.ravel()})
    forecast = cohortcast.fit(frame, "arima", horizon=HORIZON, options=options).forecast()
    outcomes = walks[:, -HORIZON:].ravel()
    held = {}
    for level in (80, 95):
        is_held = (forecast[f"lower_{level}"] <= outcomes) & (outcomes <= forecast[f"upper_{level}"])
        by_step = 100 * is_held.to_numpy().reshape(-1, HORIZON).mean(axis=0)
        for step in (1, HORIZON):
            held[f"{level}% at step {step}"] = by_step[step - 1]
    return held


def main(seed=0):
    random = np.random.default_rng(int(seed))
    rows = []
    for years in YEARS:
        for ar in AR_COEFFICIENTS:
            by_drift = pd.DataFrame([coverage(simulate(random, years, ar, drift), {}) for drift in DRIFTS])
            ranges = {name: f"{held.min():.0f}-{held.max():.0f}" for name, held in by_drift.items()}
            rows.append({"years": years, "ar1": ar, **ranges})
    show(f"Per cent held: the lowest and the highest of the drifts {DRIFTS}", rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
