"""The codec between typed fits and tables."""

from dataclasses import dataclass

import numpy as np

from cohortcast.core.fits import Columns, Fit, IntsPerKey, Record, YearlyRecord
from cohortcast.core.tidy import Table
from cohortcast.core.timeline import Timeline
from cohortcast.stats.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class Terms(Record):
    keys: Table
    estimate: Floats
    lags: Columns
    error: Floats | None = None


@dataclass(frozen=True, kw_only=True)
class Summary(Record):
    keys: Table
    steps: int


@dataclass(frozen=True, kw_only=True)
class History(YearlyRecord):
    observed: Floats
    rank: IntsPerKey


@dataclass(frozen=True, kw_only=True)
class Population(Fit):
    terms: Terms
    by_population: Summary


@dataclass(frozen=True, kw_only=True)
class Whole(Fit):
    populations: list[Population]
    history: History
    absent: Summary | None = None
    timeline: Timeline


def sexes(*labels):
    return Table.of({"sex": list(labels)}, keys=["sex"])


def population(sex, estimates):
    terms = Terms(keys=sexes(sex), estimate=np.array(estimates), lags={"ar1": np.array(estimates) / 2})
    return Population(terms=terms, by_population=Summary(keys=sexes(sex), steps=len(estimates)))


FIT = Whole(
    populations=[population("female", []), population("male", [1.0, 3.0])],
    history=History(
        keys=sexes("female", "male"),
        year=np.array([2000, 2005]),
        observed=np.array([[1.0, 2.0], [3.0, 4.0]]),
        rank=np.array([2, 1]),
    ),
    timeline=Timeline(2000, 2005, 5),
)


def test_fields_become_tables_and_columns_in_their_order():
    tables = {name: table.frame().to_dict("list") for name, table in FIT.to_tables().items()}
    assert list(tables) == ["terms", "by_population", "history", "timeline"]
    assert list(tables["terms"].items()) == [("sex", ["male", "male"]), ("estimate", [1, 3]), ("ar1", [0.5, 1.5])]
    assert tables["history"] == {
        "sex": ["female", "female", "male", "male"],
        "year": [2000, 2005, 2000, 2005],
        "observed": [1, 2, 3, 4],
        "rank": [2, 2, 1, 1],
    }


def test_tables_give_the_fit_again_even_for_a_population_with_no_rows():
    decoded = Whole.from_tables(FIT.to_tables())
    women, men = decoded.populations
    assert women.terms.estimate.tolist() == []
    assert men.terms.lags["ar1"].tolist() == [0.5, 1.5]
    assert men.terms.error is None
    assert men.by_population.steps == 2
    assert decoded.history.observed.tolist() == [[1, 2], [3, 4]]
    assert decoded.history.rank.tolist() == [2, 1]
    assert decoded.absent is None
    assert decoded.timeline == Timeline(2000, 2005, 5)


@dataclass(frozen=True, kw_only=True)
class Errors(Record):
    sigma: Floats
    degrees_of_freedom: int


@dataclass(frozen=True, kw_only=True)
class Grouped(Record):
    keys: Table
    lags: Columns
    errors: Errors | None
    last: Floats


def test_a_group_of_columns_stands_in_its_place_and_may_be_absent():
    errors = Errors(sigma=np.array([0.1, 0.2]), degrees_of_freedom=7)
    common = {"keys": sexes("female", "male"), "lags": {"ar1": np.ones(2)}, "last": np.zeros(2)}
    table = Grouped(errors=errors, **common).to_table()
    assert table.columns == ["sex", "ar1", "sigma", "degrees_of_freedom", "last"]
    men = Grouped.from_table(table).take(slice(1, None))
    assert list(men.lags) == ["ar1"]
    assert (men.errors.sigma.tolist(), men.errors.degrees_of_freedom) == ([0.2], 7)
    assert Grouped.from_table(Grouped(errors=None, **common).to_table()).errors is None
