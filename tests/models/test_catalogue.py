"""The promises that every model keeps, checked on its own example and on variants of its options."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import get_args

import numpy as np
import pandas as pd
import pytest

import cohortcast_examples
from cohortcast.core.flags import MEANINGS
from cohortcast.models.catalogue import CATALOGUE
from cohortcast_schemas import RunRequest
from tests.support.client import TEXT_COLUMNS, Api, warning_codes

VARIANTS = [
    ("arima", {"series": "example-towns", "options": {}}),
    ("arima", {"series": "example-towns", "options": {"order": [1, 1, 1], "constant": True, "transform": "log"}}),
    ("municipal_ar2", {"options": {"fallback": False}}),
    ("lee_carter", {"options": {"method": "poisson", "coherent": True, "recent_trend": True}}),
    ("lee_carter", {"options": {"index_model": "ar1", "jump_off": "observed"}}),
    ("lee_carter", {"series": "example-fertility", "options": {"transform": "logit"}}),
    ("births_arima", {"options": {"order": [1, 1, 0]}}),
    ("headship", {"options": {"scenario": "regression_1978"}}),
    ("household_positions", {"options": {"method": "lee_carter"}}),
    ("brass", {"options": {"standard": "general"}}),
    ("brass", {"series": "example-fertility", "options": {"transform": "logit", "curvature": True}}),
    ("fertility_curve", {"options": {"curve": "double_exponential", "indicator_years": [2000]}}),
]
CASES = [
    (name, changes)
    for name in CATALOGUE
    if CATALOGUE[name].looks_ahead
    for changes in ({}, {"options": {"preset": "paper"}})
] + VARIANTS
# Models with no notion of size. Rates have a unit of their own, which test_ages.py changes.
SCALE_FREE = {"constant", "drift", "arima", "municipal_ar2", "municipal_pooled", "births_arima"}
WITHOUT_BOUNDS = {"life_table"}


def example(name):
    path = Path(cohortcast_examples.__file__).with_name(name.removeprefix("example-") + ".csv")
    return pd.read_csv(path, dtype=TEXT_COLUMNS)


@dataclass(frozen=True)
class Case:
    api: Api
    request: dict
    run: dict | None = None

    def rerun(self, change=lambda frame: frame, **fields):
        self.api.upload(self.request["series"], change(example(self.request["series"])))
        for name in self.request.get("inputs", {}).values():
            self.api.upload(name, example(name))
        return replace(self, run=self.api.run(**self.request | fields))

    def forecasts(self, **parameters):
        names = [name for name in self.run["tables"]["forecast"] if name not in WITHOUT_BOUNDS]
        return {name: self.api.table(self.run, table=name, **parameters) for name in names}

    @property
    def result_hash(self):
        return self.api.get(self.run["links"]["provenance"]).json()["result_hash"]


def label(case):
    return f"{case[0]}-{case[1]}".replace(" ", "")


@pytest.fixture(scope="module", params=CASES, ids=label)
def case(request, service):
    name, changes = request.param
    return Case(service, {"model": name, **CATALOGUE[name].example, **changes, "horizon": 6}).rerun()


def test_the_request_union_matches_the_catalogue():
    requests = get_args(get_args(RunRequest)[0])
    options = {get_args(r.model_fields["model"].annotation)[0]: r.model_fields["options"].annotation for r in requests}
    assert options == {name: model.options_type for name, model in CATALOGUE.items()}


def test_results_are_finite_nested_and_within_natural_bounds(case):
    assert set(case.run["tables"]["forecast"]) <= set(CATALOGUE[case.run["model"]].forecast_tables)
    logit = case.run["options"].get("transform") == "logit" or case.run["model"] == "headship"
    shares = {"shares", "rates"} if logit else {"shares"}
    has_doubt = not {"fixed_schedule", "no_migration"} <= warning_codes(case.run)
    for name, table in case.forecasts(horizon=30, levels=[1, 80, 99]).items():
        ordered = table[["lower_99", "lower_80", "lower_1", "forecast", "upper_1", "upper_80", "upper_99"]].to_numpy()
        assert np.isfinite(ordered).all(), name
        assert (np.diff(ordered) >= 0).all(), name
        assert (ordered[:, -1] > ordered[:, 0]).any() == has_doubt, name
        counts = ordered[table.get("component", pd.Series("", table.index)) != "migration"]
        assert 0 <= counts.min() <= counts.max() <= (1 if name in shares else np.inf), name


def test_every_row_says_what_made_it(case):
    for table in case.forecasts().values():
        assert table.model_used.notna().all()
        assert set("|".join(table["flags"]).split("|")) <= {"", *MEANINGS}


@pytest.mark.parametrize("horizon", [1, 15])
def test_reloaded_parameters_give_the_same_figures_at_any_horizon(case, horizon):
    other = case.forecasts(horizon=horizon, levels=[50, 80, 95])
    for name, stored in case.forecasts().items():
        overlap = other[name][other[name].year.isin(stored.year)][stored.columns].reset_index(drop=True)
        expected = stored[stored.year.isin(overlap.year)].reset_index(drop=True)
        assert other[name].year.nunique() == horizon
        pd.testing.assert_frame_equal(overlap, expected, check_exact=True, check_dtype=False)


def test_every_model_can_be_backtested_against_its_own_run(case):
    fields = {name: case.request[name] for name in ("inputs",) if name in case.request}
    origin, candidate = case.run["to_year"] - 3, (case.request["model"], case.request.get("options", {}))
    backtest = case.api.backtest(case.request["series"], candidate, "constant", origins=[origin], horizon=3, **fields)
    cells = case.api.table(backtest, "cells", where=f"candidate:{candidate[0]}")
    for role, name in fields.get("inputs", {}).items():
        if role in ("mortality", "fertility"):  # a count on 1 January comes before that year's rates
            case.api.upload(f"known-{role}", example(name).query(f"year < {origin}"))
            fields["inputs"] = fields["inputs"] | {role: f"known-{role}"}
    forecast = next(iter(case.rerun(to_year=origin, horizon=3, **fields).forecasts().values()))
    assert len(cells.merge(forecast)) == len(cells) > 0
    assert case.api.scores(backtest).cells.tolist() == [len(cells)] * 2


def test_replay_is_identical(case):
    assert case.api.post(case.run["links"]["self"] + "/replay").json()["identical"]


def test_the_order_of_rows_does_not_matter(case):
    assert case.rerun(lambda frame: frame.sample(frac=1, random_state=0)).result_hash == case.result_hash


@pytest.mark.parametrize("case", [case for case in CASES if case[0] in SCALE_FREE], indirect=True, ids=label)
@pytest.mark.parametrize("factor", [1e-6, 1000])
def test_a_change_of_unit_changes_only_the_unit(case, factor):
    unit_columns = ["population", "births"]
    rescaled = case.rerun(lambda f: f.assign(**{c: f[c] * factor for c in unit_columns if c in f})).forecasts()
    for name, table in case.forecasts().items():
        numbers = table.filter(regex="forecast|lower|upper").columns
        np.testing.assert_allclose(rescaled[name][numbers] / factor, table[numbers], rtol=1e-9)
        assert rescaled[name]["flags"].equals(table["flags"])


def test_nothing_after_to_year_has_any_effect(case):
    to_year = case.run["to_year"] - 4

    def spoil_later_years(frame):
        later = frame.year > to_year
        numbers = [name for name in frame.select_dtypes("number") if name != "year"]
        frame = frame.assign(**{name: frame[name].where(~later, frame[name] / 2) for name in numbers})
        return frame.assign(
            **{name: frame[name].where(~later, "Other") for name in ("name", "parent") if name in frame}
        )

    cut = case.rerun(lambda frame: frame[frame.year <= to_year])
    assert case.rerun(spoil_later_years, to_year=to_year).result_hash == cut.result_hash
