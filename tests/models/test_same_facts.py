"""For every model, the same facts stated otherwise give the same forecast, or a refusal that is listed here.

Each restatement is made of the series alone, of each further input alone, and of all together.
"""

from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import cohortcast
from cohortcast.models.catalogue import CATALOGUE
from tests.models.test_catalogue import example
from tests.support.client import yearly

COUNTS = ["population", "births", "deaths", "exposure", "count", "households", "migration", "tax_returns", "vehicles"]
RATES = ["rate", "mx"]
PROPORTIONS = ["headship_rate", "survival"]
SERIES = "series"


@dataclass(frozen=True, eq=False)
class Facts:
    """A table, and the parameters that it is read with."""

    frame: pd.DataFrame
    parameters: dict = field(default_factory=dict)

    def columns_among(self, names):
        return [name for name in names if name in self.frame]

    def rescaled(self, names, factor, unit):
        columns = self.columns_among(names)
        if not columns:
            return None
        return Facts(self.frame.assign(**{name: self.frame[name] * factor for name in columns}), {"unit": unit})


def in_thousands(facts, role):
    return facts.rescaled(COUNTS, 1 / 1000, "thousands")


def per_thousand(facts, role):
    return facts.rescaled(RATES, 1000, "per 1,000")


def in_per_cent(facts, role):
    return facts.rescaled(PROPORTIONS, 100, "%")


def in_spanish(facts, role):
    frame = facts.frame.replace({"sex": {"female": "M", "male": "H"}})
    if "age" in frame:
        frame["age"] = frame.age.str.replace("-", " a ").str.replace("+", " y más") + " años"
    headers = {"year": "Año", "sex": "Sexo", "age": "Edad", "population": "Población", "deaths": "Defunciones"}
    return Facts(frame.rename(columns=headers | {"births": "Nacimientos"}))


def in_another_order(facts, role):
    return Facts(facts.frame.sample(frac=1, random_state=0).iloc[:, ::-1])


def under_a_bare_name(facts, role):
    """Name the only value column `value`, and state what it measures."""
    kinds = {"population": "persons", "count": "persons", "births": "events", "migration": "persons", "rate": "rate"}
    kinds |= {"deaths": "events", "exposure": "persons", "headship_rate": "proportion", "survival": "proportion"}
    columns = facts.columns_among([*COUNTS, *RATES, *PROPORTIONS])
    if len(columns) > 1:
        return None
    (column,) = columns
    return Facts(facts.frame.rename(columns={column: "value"}), {"quantity": f"value:{kinds[column]}"})


def in_two_parts(facts, role):
    """Split an input's counts by a key that the series lacks."""
    columns = facts.columns_among(COUNTS)
    if role == SERIES or not columns:
        return None
    parts = [
        facts.frame.assign(origin=origin, **{name: facts.frame[name] * share for name in columns})
        for origin, share in (("native", 0.75), ("foreign", 0.25))
    ]
    return Facts(pd.concat(parts, ignore_index=True))


RESTATEMENTS = [in_thousands, per_thousand, in_per_cent, in_spanish, in_another_order, under_a_bare_name, in_two_parts]


@dataclass(frozen=True, eq=False)
class Case:
    model: str
    facts: dict
    fields: dict

    def forecasts(self):
        """Give every table with counts one by one, and rates per person."""
        frames = {role: cohortcast.read(facts.frame, **facts.parameters) for role, facts in self.facts.items()}
        run = cohortcast.fit(frames.pop(SERIES), self.model, inputs=frames, **self.fields)
        tables = {}
        for name, quantity in run.quantities.items():
            table = run.forecast(name)
            figures = table.filter(regex="^(forecast|lower_|upper_)").columns
            table[figures] *= 1 / quantity.scale if quantity.is_relative else quantity.scale
            if "indicator" in table and "places" in run.quantities:  # bands of ages are in the places' scale
                table.loc[table.indicator.str.startswith("ages_"), figures] *= run.quantities["places"].scale
            tables[name] = table
        return tables


def example_case(model, series=None, **inputs):
    fields = dict(CATALOGUE[model].example)
    frames = {role: example(name) for role, name in fields.pop("inputs", {}).items()}
    frames[SERIES] = example(fields.pop("series"))
    if series is not None:
        frames[SERIES] = series
    if CATALOGUE[model].looks_ahead:
        fields["horizon"] = 2
    return Case(model, {role: Facts(frame) for role, frame in (frames | inputs).items()}, fields)


MORTALITY = example("mortality").query("year >= 2005")
DEATHS = MORTALITY.drop(columns="exposure")
EXPOSURE = MORTALITY.drop(columns="deaths")
DEATH_RATES = DEATHS.drop(columns="deaths").assign(rate=MORTALITY.deaths / MORTALITY.exposure)
WOMEN = EXPOSURE.query("sex == 'female'").drop(columns="sex")
BIRTHS_AND_WOMEN = example("fertility").merge(WOMEN).eval("births = rate * exposure").drop(columns="rate")
BIRTHS = BIRTHS_AND_WOMEN.drop(columns="exposure")
MIGRATION = example("population").query("year == 2024").eval("migration = population / 200").drop(columns="population")
STATE = yearly([44_300, 44_700], first_year=2025)

CASES = {model: example_case(model) for model in CATALOGUE} | {
    "lee_carter-exposure": example_case("lee_carter", DEATHS, exposure=EXPOSURE),
    "lee_carter-rates": example_case("lee_carter", DEATH_RATES, exposure=EXPOSURE),
    "brass-standard": example_case("brass", MORTALITY, standard=DEATH_RATES.query("year == 2010")),
    "pca_var-births": example_case("pca_var", BIRTHS, exposure=EXPOSURE),
    "municipal_pooled-control": example_case("municipal_pooled", control_total=STATE),
    "cohort_component-counts": example_case(
        "cohort_component", mortality=DEATHS, fertility=BIRTHS, exposure=EXPOSURE, migration=MIGRATION
    ),
    "cohort_component-rates": example_case("cohort_component", mortality=DEATH_RATES),
}
# The same facts as a case above, split otherwise between the series and its inputs.
OTHER_SPLITS = {
    "lee_carter-exposure": [example_case("lee_carter", MORTALITY)],
    "lee_carter-rates": [example_case("lee_carter", DEATH_RATES.merge(EXPOSURE))],
    "pca_var-births": [example_case("pca_var", BIRTHS_AND_WOMEN), example_case("pca_var", BIRTHS, exposure=WOMEN)],
    "cohort_component-counts": [
        example_case("cohort_component", mortality=MORTALITY, fertility=BIRTHS_AND_WOMEN, migration=MIGRATION),
        example_case("cohort_component", mortality=MORTALITY, fertility=BIRTHS, exposure=WOMEN, migration=MIGRATION),
    ],
}


def restated_cases():
    for name, case in CASES.items():
        for restate in RESTATEMENTS:
            restated = {role: restate(facts, role) for role, facts in case.facts.items()}
            restated = {role: facts for role, facts in restated.items() if facts is not None}
            choices = {role: {role: facts} for role, facts in restated.items()}
            if restate in (in_spanish, in_another_order):
                choices = {}  # reading undoes these, so one run for all the roles is enough
            if restated and len(choices) != 1:
                choices["all"] = restated
            for roles, changed in choices.items():
                label = f"{name}-{restate.__name__}-{roles}"
                yield pytest.param(name, replace(case, facts=case.facts | changed), id=label)


@cache
def as_first_stated(name):
    return CASES[name].forecasts()


def assert_same_forecasts(found, expected):
    assert list(found) == list(expected)
    for name, table in expected.items():
        numbers = table.select_dtypes("number").columns
        pd.testing.assert_frame_equal(found[name].drop(columns=numbers), table.drop(columns=numbers), obj=name)
        # Iterative fits stop within 1e-8 or so of their optimum, at a point that the last digits of the data decide.
        np.testing.assert_allclose(found[name][numbers], table[numbers], rtol=1e-6, atol=1e-12, err_msg=name)


@pytest.mark.parametrize(("name", "restated"), list(restated_cases()))
def test_another_scale_spelling_or_order_gives_the_same_forecast(name, restated):
    assert_same_forecasts(restated.forecasts(), as_first_stated(name))


@pytest.mark.parametrize(
    ("name", "split"), [(name, split) for name, splits in OTHER_SPLITS.items() for split in splits]
)
def test_another_split_between_the_inputs_gives_the_same_forecast(name, split):
    assert_same_forecasts(split.forecasts(), as_first_stated(name))
