"""The models for places, on the four panels. The peers AutoETS and AutoTheta need `pip install statsforecast`."""

import importlib.util
from functools import partial

import numpy as np

from benchmarks import places
from benchmarks.plain_rule import plain_rule
from benchmarks.report import show
from tests.support import serving

CANDIDATES = [
    "municipal_pooled",
    "constant",
    "drift",
    "municipal_ar2",
    ("municipal_ar2", {"preset": "paper"}),
    ("municipal_ar2", {"preset": "paper", "fallback": False}),
]


def statsforecast_rows(name, histories):
    from statsforecast import models

    forecasts = (getattr(models, name)().forecast(history, places.HORIZON, level=[80, 95]) for history in histories)
    return np.vstack(
        [np.column_stack([f[part] for part in ("mean", "lo-80", "lo-95", "hi-80", "hi-95")]) for f in forecasts]
    )


def plain_rule_rows(histories):
    """The rule has no intervals, so only its errors are scored."""
    return np.repeat(plain_rule(histories, places.HORIZON).reshape(-1, 1), 5, axis=1)


def report(api, panel):
    def table(title, backtest, *by, **filters):
        show(f"{panel}: {title}", api.scores(backtest, by=by, **filters)[["candidate", *by, "cells", *places.MEASURES]])

    everyone = places.backtest(api, panel, *CANDIDATES)
    table("all places", everyone)
    table("by size", everyone, "size", where="candidate:municipal_pooled")
    table(
        "by origin",
        everyone,
        "origin",
        where=[f"candidate:{name}" for name in ("municipal_pooled", "constant", "municipal_ar2")],
    )
    table("other origins", places.backtest(api, panel, "municipal_pooled", "constant", years_back=(11, 8, 5, 4)))
    for sums in ("parents", "total"):
        table(sums, places.backtest(api, panel, "municipal_pooled", "municipal_ar2", table=sums))
    if panel in ("California", "Sweden"):
        far = places.backtest(api, panel, "municipal_pooled", "drift", years_back=(40, 30, 20, 10), horizon=10)
        table("5 and 10 years", far, "horizon", horizon=[5, 10])

    sampled = places.backtest(
        api, panel, "municipal_pooled", score_where={"place": places.sample(panel).index.tolist()}
    )
    table("the sample", sampled)
    show(f"{panel}: the plain rule", [places.score_peer(panel, plain_rule_rows)[["mape", "misallocation"]]])
    if importlib.util.find_spec("statsforecast"):
        peers = ("AutoETS", "AutoTheta")
        show(
            f"{panel}: peers", [{"peer": p, **places.score_peer(panel, partial(statsforecast_rows, p))} for p in peers]
        )


if __name__ == "__main__":
    with serving.in_process() as client:
        for name in places.PANELS:
            report(client, name)
