"""Measure the bias of death rates whose small counts are withheld, on deaths drawn from known rates."""

import numpy as np
import pandas as pd

import cohortcast
from cohortcast.core.errors import Invalid
from cohortcast.stats.arrays import Floats

STARTS = np.array([0, 1, *range(5, 90, 5)])
LABELS = ["0", "1-4", *(f"{start}-{start + 4}" for start in range(5, 85, 5)), "85+"]
YOUNG = slice(1, 5)  # the ages 1 to 19
YEARS = np.arange(1995, 2020)
EXPOSURES = (25_000, 15_000, 8_000, 4_000)
BOUND = 10
SEEDS = 20


def true_rates(years: np.ndarray) -> Floats:
    """Give Siler's death rates as (age, year). They fall by 1% a year."""
    ages = STARTS[:, np.newaxis] + 2.0
    first_year = 0.01 * np.exp(-1.5 * ages) + 0.0005 + 0.00004 * np.exp(0.095 * ages)
    return np.asarray(first_year * np.exp(-0.01 * (years - YEARS[0])))


def versions(exposure: int, seed: int) -> dict[str, pd.DataFrame]:
    """Draw one table of deaths, and publish it in four ways."""
    deaths = np.random.default_rng(seed).poisson(true_rates(YEARS) * exposure).ravel()
    keys = {"age": np.repeat(LABELS, len(YEARS)), "year": np.tile(YEARS, len(LABELS))}
    table = pd.DataFrame({**keys, "deaths": deaths.astype(str), "exposure": exposure})
    is_small = deaths < BOUND
    return {
        "shown": table,
        "marked": table.assign(deaths=table["deaths"].mask(is_small, f"<{BOUND}")),
        "blank": table.assign(deaths=table["deaths"].mask(is_small, "")),
        "rows left out": table[~is_small],
    }


def forecast_over_truth(table: pd.DataFrame) -> float:
    """Give the mean ratio of the next year's forecast to its true rate at the young ages, or NaN if there is none."""
    try:
        run = cohortcast.fit(table.to_csv(index=False).encode(), "lee_carter", horizon=1)
    except Invalid:
        return np.nan
    forecast = run.forecast().set_index("age")["forecast"].reindex(LABELS).to_numpy()
    return float((forecast / true_rates(YEARS[-1:] + 1)[:, 0])[YOUNG].mean())


def main() -> None:
    """Print the mean ratio for each size of population and way of publishing."""
    rows = []
    for exposure in EXPOSURES:
        for seed in range(SEEDS):
            ratios = {name: forecast_over_truth(table) for name, table in versions(exposure, seed).items()}
            rows.append({"exposure": exposure, **ratios})
    by_exposure = pd.DataFrame(rows).groupby("exposure", sort=False)
    print(by_exposure.mean().round(2))
    print(f"Runs that were not refused, of {SEEDS}:")
    print(by_exposure.count())


if __name__ == "__main__":
    main()
