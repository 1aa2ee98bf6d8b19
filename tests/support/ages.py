"""Small tables by age, from known parameters."""

import numpy as np
import pandas as pd

ABRIDGED = ["0", "1-4", *(f"{start}-{start + 4}" for start in range(5, 85, 5)), "85+"]


def by_age(ages, years, **columns):
    """Each column broadcasts to (age, year)."""
    cells = {name: np.broadcast_to(column, (len(ages), len(years))).ravel() for name, column in columns.items()}
    return pd.DataFrame({"age": np.repeat(ages, len(years)).astype(str), "year": np.tile(years, len(ages)), **cells})


def matrix(table, column="forecast"):
    return table[column].to_numpy().reshape(table.age.nunique(), -1)


def death_rates(ages, steps, pace=0.02, seed=0):
    """A Lee-Carter surface with a wandering index."""
    ages = np.asarray(ages, dtype=float)[:, None]
    index = np.random.default_rng(seed).normal(1, 0.7, steps).cumsum()
    return (0.01 * np.exp(-1.5 * ages) + 0.0005 + 0.00004 * np.exp(0.095 * ages)) * np.exp(
        -pace * (1.3 - ages / 100) * index
    )


def mortality(ages=range(91), steps=25, exposure=100_000, pace=0.02, seed=0):
    deaths = np.random.default_rng(seed).poisson(death_rates(ages, steps, pace, seed) * exposure)
    return by_age(ages, range(2020 - steps, 2020), deaths=deaths.astype(float), exposure=exposure)


def fertility(steps=30, seed=0):
    random = np.random.default_rng(seed)
    ages = np.arange(15, 50)
    mean = 26 + random.normal(0.1, 0.05, steps).cumsum()
    shares = np.exp(-0.5 * ((ages[:, None] + 0.5 - mean) / 5.5) ** 2 + random.normal(0, 0.02, (len(ages), steps)))
    tfr = 2 * np.exp(random.normal(0, 0.02, steps).cumsum())
    return by_age(ages, range(2020 - steps, 2020), rate=tfr * shares / shares.sum(axis=0))


def grouped(table, column, width=5, how="mean"):
    start = table.age.astype(int) // width * width
    labels = start.astype(str) + "-" + (start + width - 1).astype(str)
    return table.assign(age=labels).groupby(["age", "year"], as_index=False)[column].agg(how)
