"""`births_arima` against Saboia (1977), on Norway's births in thousands."""

import numpy as np
import pytest

from benchmarks import households
from tests.support.shared import needs_shared, paper_values, tidy

pytestmark = needs_shared


def fit(service, value, to_year=1974, **options):
    births = (tidy("norway_births").set_index("year") / 1000).reset_index()
    return service.fit(
        "births_arima", births, value=value, from_year=1919, to_year=to_year, levels=[50], options=options
    )


def holding(model):
    fixed = {f"ar{lag}": c for lag, c in enumerate(model["phi"], 1)} | {
        f"ma{lag}": -c for lag, c in enumerate(model["theta"], 1)
    }
    return {"preset": "paper", "order": [len(model["phi"]), 1, len(model["theta"])], "fixed": fixed}


def coefficients(service, run):
    return service.table(run, "parameters").iloc[0].filter(regex=r"^(ar|ma)\d$").tolist()


def test_the_preset_finds_his_model_for_girls(service):
    run, values = fit(service, "births_female", preset="paper"), paper_values("saboia_1977")
    found = service.table(run, "diagnostics").iloc[0]
    for model, tolerance in (
        (values["published"]["births_female_411"], 0.015),
        (values["css_fit_births_female_411"], 0.001),
    ):
        assert coefficients(service, run) == pytest.approx([*model["phi"], -model["theta"][0]], abs=tolerance)
    assert (found.sigma, found.box_pierce) == (pytest.approx(1.126, abs=0.005), pytest.approx(16.06, abs=0.3))
    assert (round(found.generation_length), found.box_pierce_df) == (27, 25)
    assert service.table(run, "diagnostics", "candidates").outcome.tolist() == ["chosen", "on_boundary"]
    path = service.table(run).set_index("year").forecast
    assert service.table(run).forecast[0] == pytest.approx(
        values["css_fit_births_female_411"]["forecast_1975"], abs=0.001
    )
    assert path.idxmin() < 1980 < path.idxmax()


def test_where_both_fits_slide_to_the_boundary_the_anchored_one_stands_in(service):
    first = service.table(fit(service, "births", preset="paper")).iloc[0]
    assert (first.model_used, first["flags"]) == ("anchored", "fit_set_aside")


@pytest.mark.parametrize("name", ["births_female_411", "births_female_312", "births_411", "births_312"])
def test_tables_1_and_2_at_his_coefficients(service, name):
    printed, exact = (paper_values("saboia_1977")[part][name] for part in ("published", "at_published_coefficients"))
    run = fit(service, name[:-4], **holding(printed))
    found = service.table(run, "diagnostics").iloc[0].to_dict() | {"forecast_1975": service.table(run).forecast[0]}
    found["q"] = found["box_pierce_30"] = found["box_pierce"]
    for measure, tolerance in {"sigma": 0.015, "q": 0.6, "generation_length": 2, "forecast_1975": 0.01}.items():
        assert measure not in printed or found[measure] == pytest.approx(printed[measure], abs=tolerance)
    for measure in ("sigma", "box_pierce_30", "generation_length", "forecast_1975"):
        assert found[measure] == pytest.approx(exact[measure], rel=1e-6)


def test_table_3_and_the_wave_of_his_figure(service):
    printed = paper_values("saboia_1977")["published"]
    ours = service.table(fit(service, "births", 1975, **holding(printed["births_411"])))
    assert ours.forecast.tolist() == pytest.approx(printed["table3"]["forecast"], abs=0.25)
    assert [*ours.lower_50, *ours.upper_50] == pytest.approx(
        printed["table3"]["lower50"] + printed["table3"]["upper50"], abs=0.5
    )
    girls = service.table(fit(service, "births_female", 1975, **holding(printed["births_female_411"]))).set_index(
        "year"
    )
    assert (girls.forecast.idxmin(), girls.forecast.idxmax()) == (1978, 1992)


def test_the_anchored_fit(service):
    run, expected = fit(service, "births"), paper_values("saboia_1977")["anchored_fit_births"]
    assert coefficients(service, run) == pytest.approx([*expected["phi"], -expected["theta"][0]], rel=1e-6)
    assert service.table(run, "parameters").sigma[0] == pytest.approx(expected["sigma"], rel=1e-6)
    np.testing.assert_allclose(service.table(run).forecast, expected["forecast_1975_1999"], rtol=1e-6)


def test_the_default_beats_the_random_walk_on_the_cases_that_it_was_tuned_on(service):
    ours, walk = (households.score_births(service, model, {}) for model in ("births_arima", "constant"))
    assert [ours["norway_25"], ours["sweden_25"], walk["norway_25"], walk["sweden_25"]] == pytest.approx(
        [13.41, 14.46, 14.30, 15.72], abs=0.02
    )
    assert ours["coverage_80"] >= 76
    assert ours["coverage_95"] >= 90
