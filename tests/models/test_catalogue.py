"""The promises that every model keeps, checked on its own example and on variants of its options."""

from dataclasses import dataclass, replace
from functools import cached_property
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
    ("mortality", {"options": {"ages": [0, 85], "jump_off": "observed", "long_term_decline": 0.005}}),
    ("births_arima", {"options": {"order": [1, 1, 0]}}),
    ("headship", {"options": {"scenario": "regression_1978"}}),
    ("household_positions", {"options": {"method": "lee_carter"}}),
    ("age_period_cohort", {"options": {"structure": "m7", "link": "logit", "ages": [65, 79]}}),
    ("brass", {"options": {"standard": "general"}}),
    ("brass", {"series": "example-fertility", "options": {"transform": "logit", "curvature": True}}),
    ("fertility_curve", {"options": {"curve": "double_exponential", "indicator_years": [2000]}}),
]
CASES = [
    (name, changes)
    for name in CATALOGUE
    if CATALOGUE[name].looks_ahead
    for changes in ({}, {"options": {"preset": "paper"}})
    if not (changes and name in ("mortality", "fertility"))  # they follow no paper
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

    @cached_property
    def far_forecasts(self):
        """Several tests look at these, and they are the dearest thing that a case computes."""
        return self.forecasts(horizon=30, levels=[1, 50, 80, 95, 99])

    @property
    def result_hash(self):
        return self.api.get(self.run["links"]["provenance"]).json()["result_hash"]


def label(case):
    return f"{case[0]}-{case[1]}".replace(" ", "")


def marked(case):
    _, changes = case
    return pytest.param(case, marks=[pytest.mark.slow] if changes == {"options": {"preset": "paper"}} else [])


@pytest.fixture(scope="module", params=[marked(case) for case in CASES], ids=label)
def case(request, service):
    name, changes = request.param
    return Case(service, {"model": name, **CATALOGUE[name].example, **changes, "horizon": 6}).rerun()


def test_the_request_union_matches_the_catalogue():
    requests = get_args(get_args(RunRequest)[0])
    options = {get_args(r.model_fields["model"].annotation)[0]: r.model_fields["options"].annotation for r in requests}
    assert options == {name: model.options_type for name, model in CATALOGUE.items()}


def test_results_are_finite_and_within_natural_bounds(case):
    assert set(case.run["tables"]["forecast"]) <= set(CATALOGUE[case.run["model"]].forecast_tables)
    logit = case.run["options"].get("transform") == "logit" or case.run["model"] == "headship"
    shares = {"shares", "rates"} if logit else {"shares"}
    has_doubt = not {"fixed_schedule", "no_migration"} <= warning_codes(case.run)
    for name, table in case.far_forecasts.items():
        ordered = table[["lower_99", "lower_80", "lower_1", "forecast", "upper_1", "upper_80", "upper_99"]].to_numpy()
        assert np.isfinite(ordered).all(), name
        assert (ordered[:, -1] > ordered[:, 0]).any() == has_doubt, name
        counts = ordered[table.get("component", pd.Series("", table.index)) != "migration"]
        assert name == "kt" or 0 <= counts.min() <= counts.max() <= (1 if name in shares else np.inf), name


def test_each_interval_lies_strictly_within_the_next_around_the_forecast(case):
    """Bounds from draws are widened to hold the forecast, so one that equals it shows draws off the central path."""
    for name, table in case.far_forecasts.items():
        ordered = table[["lower_95", "lower_80", "lower_50", "forecast", "upper_50", "upper_80", "upper_95"]]
        is_certain = ordered.min(axis="columns") == ordered.max(axis="columns")
        is_held_at_zero = table.lower_95 == 0
        gaps = np.diff(ordered)
        assert (gaps[is_held_at_zero] >= 0).all(), name
        assert (gaps[~is_certain & ~is_held_at_zero] > 0).all(), name


def test_sample_paths_agree_with_the_bounds(case):
    """The largest row of each table is drawn, in the last year."""
    for name, table in case.forecasts().items():
        if (case.run["model"], name) == ("pca_var", "rates"):
            continue  # its released bounds leave out the rescaling of each path to its TFR, as its page says
        last = table[table.year == table.year.max()]
        row = last.loc[last.forecast.idxmax()]
        keys = last.columns[: last.columns.get_loc("year")].difference(["name"])
        where = [f"{key}:{row[key]}" for key in keys if pd.notna(row[key])]
        paths = case.api.table(case.run, "paths", name, paths=1000, year=row.year, where=where)
        assert len(paths) == 1000, name
        assert set(paths["flags"]) == {"within_bounds" if name == "age_groups" else ""}, name
        width = row.upper_80 - row.lower_80
        drawn = paths.value.quantile([0.1, 0.9])
        np.testing.assert_allclose(drawn, [row.lower_80, row.upper_80], atol=0.1 * width, rtol=1e-9, err_msg=name)


def test_fitted_values_follow_the_history(case):
    if case.run["model"] == "cohort_component":
        assert "fitted" not in case.run["tables"]["diagnostics"]
        return
    fitted = case.api.table(case.run, "diagnostics", "fitted").dropna(subset="residual")
    np.testing.assert_allclose(fitted.residual, fitted.observed - fitted.fitted, atol=1e-9 * fitted.observed.max())
    assert 0.9 < fitted.observed.corr(fitted.fitted) < 1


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
    case.rerun()  # another test may have left its own version of the series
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


def spoiled(frame, after):
    """Other figures and labels after that year. Each cell has its own factor, so that rates and shares change too."""
    random = np.random.default_rng(0)
    later = frame.year > after
    assert later.any()
    frame = frame.copy()
    for name in frame.select_dtypes("number").columns.drop("year"):
        frame[name] = frame[name].where(~later, frame[name] * random.uniform(0.4, 0.6, len(frame)))
    for name in frame.columns.intersection(["name", "parent"]):
        frame[name] = frame[name].where(~later, "Other")
    return frame


def test_nothing_in_the_series_after_to_year_has_any_effect(case):
    to_year = case.run["to_year"] - 4
    cut = case.rerun(lambda frame: frame[frame.year <= to_year])
    assert case.rerun(lambda frame: spoiled(frame, to_year), to_year=to_year).result_hash == cut.result_hash


def histories():
    """The examples, with each count apart from its exposure."""
    mortality = example("mortality")
    fertility = example("fertility")
    return {
        "deaths": mortality.drop(columns="exposure"),
        "person-years": mortality.drop(columns="deaths"),
        "births": fertility.assign(births=fertility.rate * 30_000).drop(columns="rate"),
        "women": fertility.assign(exposure=30_000).drop(columns="rate"),
        "birth-rates": fertility,
        "people": example("population"),
    }


# Inputs that tell the past. Those that state the future, such as a population, are meant to reach beyond `to_year`.
WITH_HISTORY_INPUTS = {
    "lee_carter": ("deaths", {"exposure": "person-years"}),
    "mortality": ("deaths", {"exposure": "person-years"}),
    "brass": ("deaths", {"exposure": "person-years"}),
    "age_period_cohort": ("deaths", {"exposure": "person-years"}),
    "fertility": ("births", {"exposure": "women"}),
    "pca_var": ("births", {"exposure": "women"}),
    "fertility_curve": ("births", {"exposure": "women"}),
    "cohort_component": ("people", {"mortality": "deaths", "exposure": "person-years", "fertility": "birth-rates"}),
}


@pytest.mark.parametrize(
    ("model", "role"), [(model, role) for model, (_, inputs) in WITH_HISTORY_INPUTS.items() for role in inputs]
)
def test_nothing_in_an_input_after_to_year_has_any_effect(service, model, role):
    series, inputs = WITH_HISTORY_INPUTS[model]
    tables = histories()
    for name in (series, *inputs.values()):
        service.upload(name, tables[name])

    def result_hash(given):
        service.upload(inputs[role], given)
        run = service.run(model, series, inputs=inputs, to_year=2020, horizon=3)
        return service.get(run["links"]["provenance"]).json()["result_hash"]

    whole = tables[inputs[role]]
    cut = result_hash(whole[whole.year <= 2020])
    assert result_hash(spoiled(whole, after=2020)) == cut
    assert result_hash(spoiled(whole, after=2019)) != cut


def test_no_symptom_census_or_total_after_to_year_changes_censal_estimates(service):
    def result_hash(change):
        service.upload("symptoms", change(example("symptoms")))
        service.upload("state", change(example("state")))
        run = service.run("censal_ratio", "symptoms", inputs={"control_total": "state"}, to_year=2018)
        return service.get(run["links"]["provenance"]).json()["result_hash"]

    assert result_hash(lambda frame: spoiled(frame, 2018)) == result_hash(lambda frame: frame[frame.year <= 2018])
