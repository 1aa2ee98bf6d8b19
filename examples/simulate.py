"""Writes the example series again: `python examples/simulate.py`.

Every number here is made up to look plausible, and describes no real place. Each series has a generator of its own, and
the order of its draws decides what the file holds.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

FOLDER = Path(__file__).parent / "cohortcast_examples"
LAST_YEAR = 2024
GENERATION_YEARS = 28
OPEN_AGE = 85
SINGLE_AGES = [*map(str, range(OPEN_AGE)), f"{OPEN_AGE}+"]
SEXES = ("female", "male")

COUNTIES = ("North", "Middle", "South")
TOWNS_PER_COUNTY = 4
# Each of these towns has one of the troubles that real panels have.
ANNEXING = "0104"
WITH_CONSTRUCTION_CREW = "0202"
WITH_DATA_ERROR = "0204"
DISSOLVED = "0303"
NEWLY_INCORPORATED = "0304"
WITH_COLLEGE = "0201"


def _last_years(count: int) -> np.ndarray:
    return np.arange(LAST_YEAR - count + 1, LAST_YEAR + 1)


def _walk(random: np.random.Generator, drift: float, sigma: float, years: np.ndarray) -> np.ndarray:
    """Draw a random walk from 0, with a value for each year."""
    return random.normal(drift, sigma, len(years)).cumsum()


def _generation_cycle(birth_years: np.ndarray) -> np.ndarray:
    """Give the relative size of each year's cohort: a large generation has many children a generation later."""
    return 0.07 * np.sin(2 * np.pi * birth_years / GENERATION_YEARS)


def _by_age(years: np.ndarray, ages: list[str], **columns: np.ndarray) -> pd.DataFrame:
    """Make a tidy table of arrays that broadcast to (age, year)."""
    table = {"age": np.repeat(ages, len(years)), "year": np.tile(years, len(ages))}
    for name, values in columns.items():
        table[name] = np.broadcast_to(values, (len(ages), len(years))).ravel()
    return pd.DataFrame(table)


def towns(random: np.random.Generator) -> pd.DataFrame:
    """Simulate twelve towns in three counties."""
    years = _last_years(20)
    tables = []
    for number in range(len(COUNTIES) * TOWNS_PER_COUNTY):
        county, within_county = divmod(number, TOWNS_PER_COUNTY)
        place = f"{county + 1:02}{within_county + 1:02}"
        people = _town_population(random, years)

        exists = np.ones(len(years), dtype=bool)
        if place == ANNEXING:
            people[years >= 2016] *= 1.3
        elif place == WITH_CONSTRUCTION_CREW:
            people[years == 2018] *= 1.25
        elif place == WITH_DATA_ERROR:
            people[years == 2013] = 0
        elif place == DISSOLVED:
            exists = years <= 2022
        elif place == NEWLY_INCORPORATED:
            exists = years >= 2023

        columns = {
            "place": place,
            "name": f"Town {chr(ord('A') + number)}",
            "parent": f"{COUNTIES[county]} County",
            "year": years,
            "population": people.round().astype(int),
        }
        tables.append(pd.DataFrame(columns)[exists])
    return pd.concat(tables)


def _town_population(random: np.random.Generator, years: np.ndarray) -> np.ndarray:
    """Draw one town's people, whose growth is an AR(1) around a rate of its own."""
    usual_growth = random.normal(0.006, 0.006)
    growth = np.full(len(years), usual_growth)
    for step in range(1, len(years)):
        growth[step] += 0.6 * (growth[step - 1] - usual_growth) + random.normal(0, 0.004)
    log_size = random.normal(7.5, 1.0)
    return np.exp(log_size + growth.cumsum())


def births(random: np.random.Generator) -> pd.DataFrame:
    """Simulate births with a generation's echo, and a one-year peak in 1999."""
    years = _last_years(70)
    log_level = _generation_cycle(years) + _walk(random, 0, 0.012, years)
    log_level[years == 1999] += 0.1
    return pd.DataFrame({"year": years, "births": np.rint(60_000 * np.exp(log_level)).astype(int)})


def mortality(random: np.random.Generator) -> pd.DataFrame:
    """Simulate Poisson deaths from infant, background and Gompertz mortality, which falls faster at young ages."""
    years = _last_years(40)
    open_group_age = 90
    age = np.array([*range(OPEN_AGE), open_group_age])[:, np.newaxis]
    group_width = np.where(age == open_group_age, 10, 1)
    exposure = np.rint(150_000 * group_width * np.exp(-((age / 82) ** 6)))

    infant = 0.007 * np.exp(-1.2 * age)
    background = 0.0002
    gompertz = 0.00002 * np.exp(0.1 * age)
    yearly_decline = 0.03 - 0.00022 * age
    shared_progress = _walk(random, 1, 0.8, years)

    tables = []
    for sex, level in {"female": 1.0, "male": 1.6}.items():
        progress = shared_progress + _walk(random, 0, 0.3, years)
        rates = level * (infant + background + gompertz) * np.exp(-yearly_decline * progress)
        deaths = random.poisson(rates * exposure)
        table = _by_age(years, SINGLE_AGES, deaths=deaths, exposure=exposure.astype(int))
        tables.append(table.assign(sex=sex))
    return pd.concat(tables)


def fertility(random: np.random.Generator) -> pd.DataFrame:
    """Simulate rates of ever later births, at a level that wanders."""
    years = _last_years(40)
    ages = np.arange(15, 46)
    middle_age = ages[:, np.newaxis] + 0.5
    peak_age = 27 + _walk(random, 0.1, 0.04, years)
    spread = 5 + _walk(random, 0, 0.02, years)
    noise = random.normal(0, 0.015, (len(ages), len(years)))

    distance_from_peak = np.log(middle_age / peak_age) * peak_age / spread
    shape = np.exp(-0.5 * distance_from_peak**2 + noise)
    tfr = 1.8 * np.exp(_walk(random, 0, 0.015, years))
    rates = tfr * shape / shape.sum(axis=0)
    return _by_age(years, [str(age) for age in ages], rate=rates.round(6))


def population(random: np.random.Generator) -> pd.DataFrame:
    """State the people of the last 12 years and the next 30, as a projection would."""
    years = np.arange(LAST_YEAR - 11, LAST_YEAR + 31)
    tables = []
    for sex in SEXES:
        table = _by_age(years, SINGLE_AGES, population=_people(years, sex))
        tables.append(table.assign(sex=sex))
    return pd.concat(tables)


def _people(years: np.ndarray, sex: str) -> np.ndarray:
    """Count the people (age, year) of one sex: each cohort's births, thinned with age."""
    age = np.arange(OPEN_AGE + 1)[:, np.newaxis]
    lifespan = 90 if sex == "female" else 86
    born = 30_000 * (1 + _generation_cycle(years - age))
    surviving = np.exp(-((age / lifespan) ** 8))
    group_width = np.where(age == OPEN_AGE, 6, 1)
    return (born * surviving * group_width).round().astype(int)


def survival(random: np.random.Generator) -> pd.DataFrame:
    """Simulate the share of a year's births that lives in the country at school ages, migration included."""
    years = _last_years(5)
    ages = ["0-5", "6-12", "13-15"]
    usual_shares = np.array([0.998, 1.012, 1.025])[:, np.newaxis]
    shares = usual_shares + random.normal(0, 0.003, (len(ages), len(years)))
    return _by_age(years, ages, survival=shares.round(4))


def headship(random: np.random.Generator) -> pd.DataFrame:
    """Simulate householders as a share of each age group, drifting slowly."""
    years = _last_years(27)
    ages = ["15-24", "25-34", "35-44", "45-54", "55-64", "65-74", "75+"]
    first_logits = np.array([-1.8, -0.2, 0.1, 0.2, 0.3, 0.45, 0.55])[:, np.newaxis]
    shared_shocks = random.normal(0.003, 0.006, len(years))
    own_shocks = random.normal(0, 0.008, (len(ages), len(years)))
    logits = first_logits + (shared_shocks + own_shocks).cumsum(axis=1)
    return _by_age(years, ages, headship_rate=special.expit(logits).round(5))


class Preference(NamedTuple):
    """Says how common a household position is, in logs and beside the others."""

    level: np.ndarray  # (age, 1)
    drift: float
    adults_only: bool = False


def positions(random: np.random.Generator) -> pd.DataFrame:
    """Simulate household positions, as marriage gives way to cohabitation and to living alone."""
    years = _last_years(15)
    adult_starts = range(15, OPEN_AGE, 5)
    ages = ["0-14", *(f"{start}-{start + 4}" for start in adult_starts), f"{OPEN_AGE}+"]
    middle_age = np.array([7, *np.arange(17.5, 90, 5)])[:, np.newaxis]

    tables = []
    for sex, delay in {"female": 0, "male": 2}.items():
        preferences = _preferences(middle_age - delay, delay)
        weights = np.array([_weights(random, preference, years) for preference in preferences.values()])
        people = np.add.reduceat(_people(years, sex), [0, *adult_starts, OPEN_AGE])
        counts = random.poisson(people * weights / weights.sum(axis=0))
        for position, own_counts in zip(preferences, counts, strict=True):
            table = _by_age(years, ages, count=own_counts)
            tables.append(table.assign(sex=sex, position=position))
    return pd.concat(tables)


def _preferences(age: np.ndarray, delay: int) -> dict[str, Preference]:
    """Describe each position by age. `delay` is the years by which this sex reaches each stage after women."""

    def peak(at: float, width: float) -> np.ndarray:
        return -(((age - at) / width) ** 2) / 2

    return {
        "child": Preference(7 - 0.33 * age, drift=0.01),
        "alone": Preference(-1.2 - peak(50, 30) + (age - 50) / (60 + 40 * delay), drift=0.015, adults_only=True),
        "cohabiting": Preference(0.2 + peak(32, 22), drift=0.02, adults_only=True),
        "married": Preference(1 + peak(58, 17), drift=-0.01, adults_only=True),
        "lone_parent": Preference(-1.5 - delay / 2 + peak(45, 15), drift=0.01, adults_only=True),
        "other": Preference(np.full(age.shape, -2.5), drift=0.0),
        "institution": Preference(-4.5 + np.maximum(age - 70, 0) / 5, drift=-0.02),
    }


def _weights(random: np.random.Generator, preference: Preference, years: np.ndarray) -> np.ndarray:
    """Draw a position's weights (age, year). The first age group is the children's."""
    weights = np.exp(preference.level + _walk(random, preference.drift, 0.01, years))
    if preference.adults_only:
        weights[0] = 0
    return weights


def symptoms(random: np.random.Generator) -> pd.DataFrame:
    """Simulate yearly tax returns and vehicles for the lasting towns, with their population at two censuses."""
    rows = _lasting_towns()
    for name, per_person in {"tax_returns": 0.45, "vehicles": 0.7}.items():
        habit_of_place = {place: random.normal(1, 0.08) for place in rows.place.unique()}
        trend = 1 + 0.004 * (rows.year - 2010) + random.normal(0, 0.006, len(rows))
        counts = rows.population * per_person * rows.place.map(habit_of_place) * trend
        rows[name] = counts.round().astype(int)
    is_census_year = rows.year % 10 == 0
    return rows.assign(population=rows.population.where(is_census_year).astype("Int64"))


def state(random: np.random.Generator) -> pd.DataFrame:
    """Add up the lasting towns, as their control total."""
    return _lasting_towns().groupby("year", as_index=False).population.sum()


def pandemic(random: np.random.Generator) -> pd.DataFrame:
    """Add a pandemic to the example of mortality: more deaths from age 40 on, in three years."""
    rows = mortality(np.random.default_rng(SERIES.index(mortality)))
    excess = rows.year.map({2020: 0.14, 2021: 0.18, 2022: 0.11}).fillna(0)
    is_at_risk = rows.age.astype(str).str.rstrip("+").astype(int) >= 40
    return rows.assign(deaths=rows.deaths + random.poisson(rows.deaths * excess * is_at_risk))


def town_ages(random: np.random.Generator) -> pd.DataFrame:
    """Divide the towns' people since 2010 by sex and five-year group."""
    totals = towns(np.random.default_rng(SERIES.index(towns))).query("year >= 2010")
    starts = np.arange(0, OPEN_AGE + 1, 5)
    labels = [*(f"{start}-{start + 4}" for start in starts[:-1]), f"{OPEN_AGE}+"]
    tables = []
    for (place, name, parent), own in totals.groupby(["place", "name", "parent"]):
        years = own.year.to_numpy()
        weights = np.array([_town_weights(random, place, years, sex) for sex in SEXES])
        cells = np.add.reduceat(weights, starts, axis=1).reshape(-1, len(years))
        # Rounding the running sums keeps each year's total.
        running = (cells.cumsum(axis=0) / cells.sum(axis=0) * own.population.to_numpy()).round().astype(int)
        people = np.diff(running, axis=0, prepend=0).reshape(len(SEXES), len(starts), -1)
        for sex, by_age in zip(SEXES, people, strict=True):
            tables.append(
                _by_age(years, labels, population=by_age).assign(place=place, name=name, parent=parent, sex=sex)
            )
    return pd.concat(tables)[["place", "name", "parent", "sex", "age", "year", "population"]]


def _town_weights(random: np.random.Generator, place: str, years: np.ndarray, sex: str) -> np.ndarray:
    """Weigh a town's (age, year). Each cohort has a size of its own, and the young leave unless there is a college."""
    age = np.arange(OPEN_AGE + 1)[:, np.newaxis]
    cohort = years - age - (years[0] - OPEN_AGE)
    own_sizes = random.lognormal(0, 0.15, cohort.max() + 1)[cohort]
    young_adults = np.exp(-(((age - 22) / 3) ** 2))
    moves = 1 + young_adults * (2.5 if place == WITH_COLLEGE else -0.3)
    return _people(years, sex) * own_sizes * moves * random.lognormal(0, 0.04, own_sizes.shape)


def _lasting_towns() -> pd.DataFrame:
    """Select the towns that have a sound figure for every year since the census of 2010."""
    rows = towns(np.random.default_rng(SERIES.index(towns)))
    is_lasting = ~rows.place.isin([WITH_DATA_ERROR, DISSOLVED, NEWLY_INCORPORATED])
    return rows[is_lasting & (rows.year >= 2010)].reset_index(drop=True)


# A series' position here is its seed, so add new ones at the end.
SERIES = [
    towns,
    births,
    mortality,
    fertility,
    population,
    survival,
    headship,
    positions,
    symptoms,
    state,
    pandemic,
    town_ages,
]

if __name__ == "__main__":
    for seed, simulate in enumerate(SERIES):
        table = simulate(np.random.default_rng(seed))
        table.to_csv(FOLDER / f"{simulate.__name__.replace('_', '-')}.csv", index=False)
