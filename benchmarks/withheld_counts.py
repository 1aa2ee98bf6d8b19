"""Measure the bias of death rates whose small counts are withheld, on deaths drawn from known rates and real ones."""

from itertools import product

import numpy as np
import pandas as pd

import cohortcast
from benchmarks.cohort_inputs import in_groups, read
from cohortcast.core.errors import Invalid
from cohortcast.stats.arrays import Floats

STARTS = np.array([0, 1, *range(5, 90, 5)])
LABELS = ["0", "1-4", *(f"{start}-{start + 4}" for start in range(5, 85, 5)), "85+"]
YOUNG = slice(1, 5)  # the ages 1 to 19
YEARS = np.arange(1995, 2020)
EXPOSURES = (25_000, 15_000, 8_000, 4_000)
BOUND = 10
SEEDS = 20
COUNTRIES = ("australia", "france", "japan")
TOWN_SIZES = (300_000, 50_000, 15_000)
TOWN_SEEDS = 5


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


def real_towns() -> pd.DataFrame:
    """Shrink each country's women to a town, withhold its small counts, and compare its rates with the country's."""
    rows = []
    for country in COUNTRIES:
        women = read(f"{country}_mortality").query(f"sex == 'female' and {YEARS[0]} <= year <= {YEARS[-1]}")
        nation = in_groups(women, STARTS, ["deaths", "exposure"])
        truth = cohortcast.fit(nation, "lee_carter", horizon=1)
        for size, seed in product(TOWN_SIZES, range(TOWN_SEEDS)):
            share = size / nation[nation.year == YEARS[-1]].exposure.sum()
            deaths = pd.Series(np.random.default_rng(seed).poisson(nation.deaths * share))
            marked = deaths.astype(str).mask(deaths < BOUND, f"<{BOUND}")
            town = nation.assign(deaths=marked, exposure=nation.exposure * share)
            run = cohortcast.fit(town, "lee_carter", horizon=1)
            ratios = run.forecast().forecast / truth.forecast().forecast
            error = life_expectancy(run) - life_expectancy(truth)
            rows.append({"women": size, "rates at 1 to 19": ratios[YOUNG].mean(), "life expectancy": error})
    return pd.DataFrame(rows).groupby("women", sort=False).mean()


def life_expectancy(run: cohortcast.Run) -> float:
    """Give the next year's life expectancy at birth."""
    return float(run.forecast("life_expectancy", age=0).forecast.item())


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
    print(real_towns().round(2))


if __name__ == "__main__":
    main()
