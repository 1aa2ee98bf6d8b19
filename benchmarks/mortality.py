"""The accuracy of `mortality` beside `lee_carter`, through backtests with default options.

The model's constants were tuned on the first two protocols, with no country left out. The others were not tuned on.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

import cohortcast
from benchmarks.report import show
from cohortcast.server.runtime import use_one_thread_for_algebra
from tests.support.shared import DATA

SIX_COUNTRIES = ("japan", "france", "poland", "finland", "netherlands", "lithuania")
NEAR = 15  # years ahead
MODELS = ("mortality", "lee_carter")


class Protocol(NamedTuple):
    origins: dict[str, range]  # by country
    horizon: int = NEAR


RECENT = Protocol(dict.fromkeys(SIX_COUNTRIES, range(1980, 2011, 5)), horizon=30)
OLDER = Protocol(dict.fromkeys(("sweden", "australia", "usa"), range(1980, 2001, 5)))
PROTOCOLS = {
    "Six countries (tuned on)": RECENT,
    "Sweden, Australia and the USA (tuned on)": OLDER,
    "England and Wales, men (not tuned on)": Protocol({"england_wales_male": range(1985, 2001, 5)}),
    "Origins 2012 and 2015 (not tuned on)": Protocol(
        dict.fromkeys((*SIX_COUNTRIES, "australia", "usa"), range(2012, 2016, 3)), horizon=7
    ),
    "The USA from 2010": Protocol({"usa": range(2010, 2011)}, horizon=9),
}


def deaths_of(country):
    """Read 1950 to 2019, with the ages from 100 summed and half a death in place of none."""
    (path,) = (DATA / "tidy").glob(f"{country}_mortality.csv*")
    rows = pd.read_csv(path).query("sex != 'total' and 1950 <= year <= 2019")
    rows = rows.assign(age=rows.age.clip(upper=100)).groupby(["sex", "year", "age"], as_index=False).sum()
    return rows.assign(age=rows.age.astype(str).replace("100", "100+"), deaths=rows.deaths.replace(0, 0.5))


def cells_of(protocol, models):
    """Backtest every country, and give the cells of the rates and those of life expectancy."""
    rates = []
    expectancies = []
    for country, origins in protocol.origins.items():
        common = {"series": deaths_of(country), "candidates": list(models), "origins": list(origins)}
        of_rates = cohortcast.backtest(
            **common, horizon=min(NEAR, protocol.horizon), score_where={"age": list(range(96))}
        )
        of_expectancy = cohortcast.backtest(
            **common, horizon=protocol.horizon, table="life_expectancy", score_where={"age": [0, 65]}
        )
        rates.append(of_rates.cells())
        expectancies.append(of_expectancy.cells())
    return pd.concat(rates), pd.concat(expectancies)


def error(cells):
    return (cells.forecast - cells.actual).abs().mean()


def coverage(cells, label):
    return {
        f"{label}_{level}": 100 * cells.actual.between(cells[f"lower_{level}"], cells[f"upper_{level}"]).mean()
        for level in (80, 95)
    }


def scores(rates, expectancies):
    near = expectancies[expectancies.horizon <= NEAR]
    at_birth = near[near.age == "0"]
    row = {
        "log_rate": np.log(rates.forecast / rates.actual).abs().mean(),
        "e0": error(at_birth),
        "e65": error(near[near.age == "65"]),
        "e0_far": error(expectancies[(expectancies.horizon > NEAR) & (expectancies.age == "0")]),
        **coverage(rates, "rates"),
    }
    for sex, own in at_birth.groupby("sex"):
        row |= coverage(own, f"e0_{sex}")
        row[f"bias_{sex}"] = (own.forecast - own.actual).mean()
    return row


def score(protocol, models=MODELS):
    """Give each model's scores, by its name."""
    rates, expectancies = cells_of(protocol, models)
    return {
        model: scores(rates[rates.candidate == model], expectancies[expectancies.candidate == model])
        for model in models
    }


if __name__ == "__main__":
    use_one_thread_for_algebra()
    for title, protocol in PROTOCOLS.items():
        show(title, [{"model": model, **row} for model, row in score(protocol).items()], 4)
