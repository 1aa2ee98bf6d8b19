"""Finds the forecast life expectancies that would take people past the longest human life."""

import numpy as np

from cohortcast.core.flags import MEANINGS, joined
from cohortcast.core.notices import notice
from cohortcast.core.tidy import FLAGS, YEAR, Table, Tables
from cohortcast.models.ages.surfaces import AgeRows
from cohortcast.models.mortality.life_expectancy import LONGEST_LIFESPAN
from cohortcast.stats.arrays import Bools
from cohortcast_schemas import Notice

EXPECTANCY_TABLES = ("life_expectancy", "cohort_life_expectancy")


def with_impossible_flagged(forecasts: Tables, ages: AgeRows) -> Tables:
    """Flag the rows whose central life expectancy is impossible."""
    flagged = dict(forecasts)
    for name, table in _expectancies(forecasts).items():
        flags = joined({"forecast_beyond_lifespan": _is_impossible(table, ages)}, table[FLAGS])
        flagged[name] = table.with_columns({FLAGS: flags})
    return flagged


def impossible_notices(forecasts: Tables, ages: AgeRows) -> list[Notice]:
    """Warn of the tables in which a central life expectancy is impossible."""
    rows = {name: table.take(_is_impossible(table, ages)) for name, table in _expectancies(forecasts).items()}
    return _notices("forecast_beyond_lifespan", rows)


def upper_bound_notices(forecasts: Tables) -> list[Notice]:
    """Warn of the tables in which an upper bound is flagged as impossible."""
    wanted = {FLAGS: ["beyond_lifespan"]}
    rows = {name: table.take(table.matches(wanted)) for name, table in _expectancies(forecasts).items()}
    return _notices("beyond_lifespan", rows)


def _expectancies(forecasts: Tables) -> Tables:
    return {name: forecasts[name] for name in EXPECTANCY_TABLES if name in forecasts}


def _is_impossible(table: Table, ages: AgeRows) -> Bools:
    start_of = dict(zip(ages.keys["age"], ages.age_start.tolist(), strict=True))
    starts = np.array([start_of[label] for label in table["age"]])
    return np.asarray(starts + table["forecast"] > LONGEST_LIFESPAN)


def _notices(code: str, rows_by_table: Tables) -> list[Notice]:
    concerned = [f"{name} from {rows[YEAR].min()}" for name, rows in rows_by_table.items() if len(rows)]
    if not concerned:
        return []
    return [notice(code, f"{MEANINGS[code]} This concerns {', and '.join(concerned)}.")]
