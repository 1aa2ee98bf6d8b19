import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.support.ages import fertility, mortality
from tests.support.client import panel, refused, warning_codes, yearly

WALKS = 5000 * np.exp(
    np.random.default_rng(0).normal(0.005, 0.01, (30, 20)).cumsum(axis=1) + np.linspace(-3, 3, 30)[:, None]
)
TOWNS = panel({f"{n:02}": walk for n, walk in enumerate(WALKS.round())}, parent="North")


def test_a_backtest_lives_like_a_run(api):
    series = api.upload("towns", TOWNS)
    response = api.try_backtest("towns")
    backtest = response.json()
    assert (response.status_code, response.headers["location"]) == (201, backtest["links"]["self"])
    assert [candidate["label"] for candidate in backtest["candidates"]] == ["municipal_pooled", "constant", "drift"]
    assert (backtest["origins"], backtest["table"], backtest["conditional"]) == ([2010, 2013, 2016], "places", False)
    provenance = api.get(backtest["links"]["provenance"]).json()
    assert (provenance["inputs"][0]["content_hash"], provenance["options"]["origins"]) == (
        series["content_hash"],
        backtest["origins"],
    )
    assert api.post(backtest["links"]["self"] + "/replay").json()["identical"]
    assert (api.rows("/v1/backtests", series="towns"), api.rows("/v1/runs")) == ([backtest], [])
    refused(api.get(f"/v1/runs/{backtest['id']}"), "run_not_found", 404)
    refused(api.delete("/v1/series/towns"), "series_in_use", 409)
    assert api.delete(backtest["links"]["self"]).status_code == api.delete("/v1/series/towns").status_code == 204


def test_scores_of_a_case_worked_by_hand(service):
    service.upload("two", panel({"a": [96, 100, 110, 125], "b": [304, 300, 290, 275]}))
    backtest = service.backtest("two", ("constant", {"intervals": "classic"}), origins=[2017], horizon=2, levels=[95])
    scores = service.scores(backtest, discount=0.5).iloc[0]
    # The errors are -10, -25, 10 and 25. The bounds reach 1.96 x 4 x sqrt(h).
    reach, actual = 1.959964 * 4 * np.sqrt([1, 2, 1, 2]), np.array([110, 125, 290, 275])
    expected = {"cells": 4, "mae": 17.5, "mse": 362.5, "bias": 0, "misallocation": (2.5 + 6.25) / 2, "coverage_95": 0}
    expected |= {"mape": 100 * np.mean([10, 25, 10, 25] / actual), "discounted_mae": 15, "discounted_rmse": 275**0.5}
    expected["interval_score_95"] = 100 * np.mean((2 * reach + 40 * ([10, 25, 10, 25] - reach)) / actual)
    assert scores[list(expected)].to_dict() == pytest.approx(expected)
    deviations = service.scores(backtest, table="deviations").query("cells > 0")
    assert deviations[["from_percent", "percent_of_cells"]].to_numpy().tolist() == [
        [-25, 25],
        [-15, 25],
        [-5, 25],
        [5, 25],
    ]


def test_groups_filters_and_ranks(service):
    service.upload("towns", TOWNS)
    backtest = service.backtest("towns", "constant", "drift", "municipal_ar2", origins=[2012, 2015], horizon=3)
    cells = service.table(backtest, "cells")
    cells = cells.assign(error=(cells.forecast - cells.actual).abs(), discount=0.85 ** (cells.horizon - 1))
    for by in (["horizon"], ["origin", "size"], ["place"]):
        ours = service.scores(backtest, by=by).set_index(["candidate", *by]).mae
        pd.testing.assert_series_equal(
            ours.sort_index(), cells.groupby(["candidate", *by]).error.mean(), check_names=False
        )
    assert (
        service.scores(backtest, origin=2012, horizon=[1, 2], where="size:small").cells[0]
        == 2 * (WALKS[:, 12] < 1000).sum()
    )

    errors = (cells.error * cells.discount).groupby([cells.place, cells.candidate]).sum().unstack()
    ranks, oracle = service.scores(backtest, table="ranks"), stats.friedmanchisquare(*errors.to_numpy().T)
    assert ranks.mean_rank.tolist() == pytest.approx(errors.rank(axis=1).mean().tolist())
    assert (ranks.friedman[0], ranks.friedman_p[0]) == pytest.approx(tuple(oracle))
    assert len(service.scores(backtest, table="ranks", by="horizon")) == 9
    pair = service.scores(backtest, table="ranks", where=["candidate:constant", "candidate:drift"])
    assert pair.mean_rank.tolist() == pytest.approx(errors[["constant", "drift"]].rank(axis=1).mean().tolist())
    assert service.scores(backtest, table="ranks", where="candidate:drift").mean_rank.tolist() == [1]


def test_no_value_after_an_origin_affects_its_forecast(service):
    def forecasts(table):
        service.upload("towns", table)
        backtest = service.backtest(
            "towns", "municipal_pooled", "municipal_ar2", "arima", origins=[2012, 2015], window=10, horizon=3
        )
        return service.table(backtest, "cells").drop(columns="actual")

    noise = np.random.default_rng(1).uniform(0.5, 2, len(TOWNS))
    plain = forecasts(TOWNS)
    spoilt = forecasts(TOWNS.assign(population=TOWNS.population * np.where(TOWNS.year.between(2003, 2012), 1, noise)))
    assert spoilt[spoilt.origin == 2012].equals(plain[plain.origin == 2012])
    assert not spoilt[spoilt.origin == 2015].equals(plain[plain.origin == 2015])


def test_every_candidate_is_scored_on_the_same_cells_and_the_rest_are_counted(service):
    table = TOWNS.query("not (place == '00' and year > 2017) and not (place == '01' and year < 2018)")
    service.upload(
        "towns", table.assign(population=table.population.mask((table.place == "02") & (table.year == 2019), 0))
    )
    backtest = service.backtest("towns", "constant", "drift", origins=[2016], horizon=3, scale="log")
    assert service.scores(backtest).cells.tolist() == [84, 84]
    left_out = service.table(backtest, "cells", "left_out")
    assert dict(zip(left_out.reason, left_out.cells, strict=True)) == {
        "no_actual": 2,
        "no_forecast": 2,
        "not_positive": 1,
    }
    assert "cells_left_out" in warning_codes(backtest)
    assert (
        service.scores(service.backtest("towns", "constant", origins=[2016], horizon=3, complete=True)).cells[0] == 81
    )


@pytest.mark.parametrize(
    ("model", "content", "table"),
    [
        ("pca_var", fertility(), "tfr"),
        ("lee_carter", mortality(), "life_expectancy"),
        ("municipal_pooled", TOWNS, "parents"),
    ],
)
def test_a_derived_table_is_scored_and_baselines_run_on_it(service, model, content, table):
    service.upload("derived", content)
    backtest = service.backtest("derived", model, "constant", table=table, origins=[2015, 2016], horizon=2)
    cells = service.table(backtest, "cells", where="candidate:constant")
    reached = cells.query("origin == 2015 and year == 2016").actual.tolist()
    assert cells.query("origin == 2016 and horizon == 2").forecast.tolist() == pytest.approx(reached)
    assert service.scores(backtest).mape[0] < 5


@pytest.mark.parametrize(("missing", "scored"), [(2018, [2017, 2019]), (2015, [2017, 2018, 2019])])
def test_a_sum_is_scored_only_over_the_places_that_were_projected(service, missing, scored):
    service.upload("towns", TOWNS.query(f"not (place == '29' and year == {missing})"))
    for table in ("parents", "total"):
        backtest = service.backtest("towns", "municipal_pooled", table=table, origins=[2016])
        assert service.table(backtest, "cells").year.tolist() == scored
        assert service.table(backtest, "cells", "left_out").reason.tolist() == ["parts_changed"] * (3 - len(scored))


@pytest.mark.parametrize(
    ("table", "spoilt", "scored"),
    [
        ("total", TOWNS.query("not (place == '29' and year == 2018)"), [2017, 2019]),
        ("parents", TOWNS.assign(parent=np.where(TOWNS.eval("place == '29' and year > 2017"), "B", "A")), [2017]),
    ],
)
def test_a_change_explains_a_coming_or_going_in_its_own_year_alone(service, table, spoilt, scored):
    service.upload("towns", spoilt)
    service.upload("changes", "from_place,to_place,year,persons\noutside,29,2012,5")
    fields = {"table": table, "origins": [2016], "inputs": {"boundary_changes": "changes"}}
    assert service.table(service.backtest("towns", "municipal_pooled", **fields), "cells").year.tolist() == scored


def test_a_sum_is_not_scored_against_a_place_that_was_too_long_silent_to_project(service):
    silent = TOWNS.eval("place == '29' and 2014 <= year <= 2016")
    service.upload("towns", TOWNS.assign(population=TOWNS.population.mask(silent)))
    backtest = service.backtest("towns", "municipal_pooled", table="total", origins=[2016, 2017])
    assert set(service.table(backtest, "cells").origin) == {2017}


def test_a_stated_merger_keeps_a_sum_comparable_and_unequal_inputs_are_named(service):
    service.upload(
        "merged", panel({"a": [1000] * 8, "b": [2000] * 6 + [3000] * 2}).query("place == 'b' or year < 2018")
    )
    service.upload("changes", "from_place,to_place,year,share\na,b,2018,1")
    fields = {"origins": [2017], "inputs": {"boundary_changes": "changes"}, "horizon": 3}
    backtest = service.backtest("merged", "municipal_pooled", "constant", table="total", **fields)
    assert service.scores(backtest)[["cells", "mae"]].to_numpy().tolist() == [[2, 0], [2, 0]]
    messages = {warning["code"]: warning["message"] for warning in backtest["warnings"]}
    assert (messages["conditional_scores"][-9:], messages["horizon_cut"][-5:]) == ("constant.", "2017.")
    refused(service.try_backtest("merged", "municipal_pooled", complete=True, **fields), "unsuitable_options")


@pytest.mark.parametrize(("years", "origins"), [("year != 2016", [2010, 2013]), ("year > 2014", [2017, 2018])])
def test_default_origins_are_usable_ones(service, years, origins):
    service.upload("towns", TOWNS.query(years))
    assert service.backtest("towns")["origins"] == origins


def test_a_stated_future_makes_the_scores_conditional(service):
    service.upload("towns", TOWNS)
    service.upload("state", yearly(WALKS.round().sum(axis=0)))
    backtest = service.backtest("towns", "municipal_pooled", table="total", inputs={"control_total": "state"})
    assert (backtest["conditional"], "conditional_scores" in warning_codes(backtest)) == (True, True)
    assert service.scores(backtest).mape[0] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("candidates", "fields", "code", "named"),
    [
        (["prophet"], {}, "invalid_request", "municipal_pooled"),
        ([("drift", {"order": 1})], {}, "invalid_request", "options.order"),
        (["drift"], {"origins": [2019]}, "unsuitable_origins", "2000 to 2019"),
        (["municipal_ar2"], {"origins": [2002]}, "too_few_years", "municipal_ar2 at the origin 2002"),
        (["municipal_ar2"], {"table": "tfr"}, "unknown_table", "places"),
        (["drift"], {"levels": []}, "invalid_request", "levels"),
        (["drift"], {"weights": "area"}, "unknown_column", "population"),
        (["drift"], {"score_where": {"place": ["x"]}}, "no_rows", "00"),
        (["drift"], {"inputs": {"exposure": "towns"}}, "unknown_input", "exposure"),
    ],
)
def test_what_can_be_known_beforehand_is_refused(service, candidates, fields, code, named):
    service.upload("towns", TOWNS)
    assert named in refused(service.try_backtest("towns", *candidates, **fields), code)["detail"]


def test_the_usual_candidate_follows_the_inputs_and_the_columns_name(service):
    counts = mortality(range(0, 90, 5))
    service.upload("deaths", counts.drop(columns="exposure"))
    service.upload("people", counts.drop(columns="deaths"))
    service.upload("heads", counts[["age", "year"]].assign(headship_rate=0.3 + counts.deaths / counts.exposure))
    for series, inputs, model in (("deaths", {"exposure": "people"}, "mortality"), ("heads", {}, "headship")):
        assert service.backtest(series, inputs=inputs, origins=[2017], horizon=1)["candidates"][0]["model"] == model


def test_empty_rows_before_a_town_is_founded_leave_the_sums_known(service):
    service.upload("towns", TOWNS.assign(population=TOWNS.population.mask(TOWNS.eval("place == '29' and year < 2019"))))
    backtest = service.backtest("towns", "municipal_pooled", table="total", origins=[2016])
    assert service.table(backtest, "cells").year.tolist() == [2017, 2018]


def test_a_candidate_whose_zeros_remove_cells_in_logs_is_named(service):
    # The drift takes "falling" to 10 and then to 0, while its people stay.
    service.upload("zeros", panel({"falling": [70, 50, 30, 28, 27, 26], "rising": [10, 12, 15, 16, 18, 21]}))
    fields = {"origins": [2016], "horizon": 3}
    in_logs = service.backtest("zeros", "drift", "constant", scale="log", **fields)

    blamed = service.table(in_logs, "cells", "left_out_by_candidate")
    assert blamed[["candidate", "origin", "reason", "cells"]].to_numpy().tolist() == [
        ["drift", 2016, "not_positive", 2]
    ]
    (message,) = [warning["message"] for warning in in_logs["warnings"] if warning["code"] == "candidate_flattered"]
    assert "drift forecast 0 or less in 2 cells" in message

    in_levels = service.backtest("zeros", "drift", "constant", scale="level", **fields)
    assert service.scores(in_levels).cells.tolist() == [6, 6]
    assert in_levels["warnings"] == []
