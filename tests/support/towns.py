"""Places by age whose cohorts follow known ratios, so that their true future is known."""

import numpy as np
import pandas as pd

SEXES = ["female", "male"]
TOP = 85


def labels(width):
    closed = [str(age) if width == 1 else f"{age}-{age + width - 1}" for age in range(0, TOP, width)]
    return [*closed, f"{TOP}+"]


def one_year_on(people, gain, random=None):
    """Age (place, sex, age) by a year. `gain` (place, age) is the net migration rate. With `random`, chance counts."""
    ages = np.arange(TOP + 1)
    surviving = np.exp(-0.00003 * np.exp(0.092 * ages))
    surviving[-1] = 0.86
    moved = np.zeros_like(people)
    moved[..., 1:] = people[..., :-1]
    moved[..., -1] += people[..., -1]
    later = moved * surviving * (1 + gain[:, np.newaxis])
    later[..., 0] = 0.04 * later[:, 0, 20:45].sum(axis=1, keepdims=True)
    if random is None:
        return later
    turnover = 0.05 * later
    turnover[..., 0] = later[..., 0] / 2
    return np.maximum(later + random.poisson(turnover) - random.poisson(turnover), 0)


def simulate(sizes, years, gain=None, random=None, wander=0.0):
    """Give (place, sex, age, year) from a stable start. `wander` is the yearly shock to each place's gain."""
    gain = np.zeros((len(sizes), TOP + 1)) if gain is None else gain
    people = np.ones((len(sizes), 2, TOP + 1))
    for _ in range(200):
        people = one_year_on(people, gain)
    people *= (np.array(sizes) / people.sum(axis=(1, 2)))[:, np.newaxis, np.newaxis]
    history = []
    extra = np.zeros((len(sizes), 1))
    for _ in years:
        history.append(people)
        if wander:
            extra = 0.7 * extra + random.normal(0, wander, extra.shape)
        people = one_year_on(people, gain + extra, random)
    return np.stack(history, axis=-1)


def as_frame(people, years, width=5, parents=2):
    grouped = np.add.reduceat(people, np.arange(0, TOP + 1, width), axis=2)
    codes = [f"{place:03}" for place in range(len(people))]
    index = pd.MultiIndex.from_product(
        [codes, SEXES, labels(width), list(years)], names=["place", "sex", "age", "year"]
    )
    frame = pd.DataFrame({"population": grouped.ravel()}, index).reset_index()
    return frame.assign(parent="county" + (frame.place.astype(int) % parents).astype(str))


def cells(frame, column="population"):
    return frame.set_index(["place", "sex", "age", "year"])[column]
