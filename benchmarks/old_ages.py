"""How far `mortality`'s life expectancy moves when a country's data are cut short of old age.

Each sex of ten countries is forecast from the 30 years up to 2005 and up to 2019, with the ages to 100+ and with fewer.
The rules were chosen on these countries.
"""

import itertools

import numpy as np
import pandas as pd

from benchmarks.mortality import OLDER, SIX_COUNTRIES, deaths_of
from benchmarks.report import show
from cohortcast.core.data import Data
from cohortcast.core.quantities import settle_quantities
from cohortcast.core.tidy import Table, row_order
from cohortcast.models.mortality.converging.model import Mortality
from cohortcast.server.runtime import use_one_thread_for_algebra
from cohortcast_schemas import MortalityOptions

COUNTRIES = (*SIX_COUNTRIES, *OLDER.origins, "england_wales_male")
LAST_YEARS = (2005, 2019)
HISTORY = 30  # in years
AHEAD = np.array([1, 15, 50])  # in years
CUTS = (75, 80, 85, 90)
FORMS = ("open", "open, rates alone", "open, a life table's rates", "closed", "closed, rates alone")


def cut(rows, age, form, width=1):
    """End the rows at an age, with an open group or with none, and group the ages from 5 by a width."""
    if form.endswith("a life table's rates"):
        return cut(_stationary(rows), age, "open, rates alone", width)
    ages = rows.age.map({label: int(label.rstrip("+")) for label in rows.age.unique()})
    rows = rows.assign(age=ages.where(ages < 5, ages // width * width).clip(upper=age))
    rows = rows.groupby(["sex", "age", "year"], as_index=False).sum()
    if form.startswith("closed"):
        rows = rows[rows.age < age]
    labels = {start: f"{start}-{start + width - 1}" if width > 1 and start >= 5 else str(start) for start in range(age)}
    rows = rows.assign(age=rows.age.map(labels | {age: f"{age}+"}))
    if form.endswith("rates alone"):
        return rows.assign(mx=rows.deaths / rows.exposure).drop(columns=["deaths", "exposure"])
    return rows


def _stationary(rows):
    """Keep the rates of the ages from 75, and give them the person-years of their life table."""
    rows = cut(rows, 100, "open")
    rates = rows.deaths / rows.exposure
    is_old = rows.age.str.rstrip("+").astype(int) >= CUTS[0]
    alive = np.exp(rates / 2 - rates.groupby([rows.sex, rows.year]).cumsum())
    person_years = alive.where(rows.age != "100+", alive * np.exp(rates / 2) / rates)
    exposure = person_years.where(is_old, rows.exposure)
    return rows.assign(deaths=rates * exposure, exposure=exposure)


def expectancies(rows):
    """Forecast life expectancy as (population, at birth or at 65, years ahead). It needs no draws, and so is quick."""
    table = Table.of(dict(rows), keys=["sex", "age"])
    data = Data(table.take(row_order(table)), table.values[0], settle_quantities(table.values, None))
    model = Mortality()
    options = model.check(data, MortalityOptions(interventions=[]))
    fit = model.fit(data, options, lambda share: None).fit
    figures = []
    for population in fit.populations:
        ages = population.by_age.ages
        log_rates = model.life_table_fan(population, options, fit.timeline, AHEAD[-1]).centre[:, AHEAD - 1]
        figures.append(ages.life_tables.expectancy(np.exp(log_rates))[np.isin(ages.age_start, [0, 65])])
    return np.array(figures)


def gaps(countries=COUNTRIES, last_years=LAST_YEARS, forms=FORMS, cuts=CUTS, widths=(1, 5)):
    """Give the forecasts from the cut data less those from the whole, for each population."""
    columns = [f"e{age}_{years}" for age in (0, 65) for years in AHEAD]
    parts = []
    for country in countries:
        history = deaths_of(country)
        for last_year, width in itertools.product(last_years, widths):
            rows = history[history.year.between(last_year - HISTORY + 1, last_year)]
            whole = expectancies(cut(rows, 100, "open", width))
            for form, age in itertools.product(forms, cuts):
                gap = (expectancies(cut(rows, age, form, width)) - whole).reshape(len(whole), -1)
                parts.append(pd.DataFrame(gap, columns=columns).assign(form=form, width=width, age=age))
    return pd.concat(parts)


def summary(by_population, by):
    """Give the mean size of each gap, and the mean and the largest of those at birth 15 years ahead."""
    return [
        {
            **dict(zip(by, key, strict=True)),
            **own.filter(regex="^e").abs().mean(),
            "bias": own.e0_15.mean(),
            "worst": own.e0_15.abs().max(),
        }
        for key, own in by_population.groupby(by)
    ]


if __name__ == "__main__":
    use_one_thread_for_algebra()
    found = gaps()
    show("Gaps to the forecast from the whole data, in years", summary(found, ["form", "age"]), 2)
    show("By the width of the age groups", summary(found, ["form", "width"]), 2)
