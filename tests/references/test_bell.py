"""`headship` on US rates by age, against an independent implementation of Bell et al. (1986)."""

import pandas as pd
import pytest
from scipy import special

from benchmarks import households
from tests.support.client import warning_codes
from tests.support.shared import needs_shared, paper_values, tidy_bytes

pytestmark = needs_shared


@pytest.mark.parametrize("origin", [2000, 2010, 2025])
def test_every_estimate_choice_and_forecast(service, origin):
    service.upload("us", tidy_bytes("us_headship_1982_2025"))
    expected = pd.DataFrame(paper_values("bell_1986")["fits"][str(origin)]).T.infer_objects()
    runs = {
        column: service.run("headship", "us", to_year=origin, options={"preset": "paper", "scenario": scenario})
        for column, scenario in (
            ("series_a_h15", "series_a"),
            ("middle_h15", "middle"),
            ("method_1978_h15", "regression_1978"),
        )
    }
    ours = service.table(runs["series_a_h15"], "parameters").rename(columns={"biweight_variance": "biweight_sigma2"})
    for column in ("mean_drift", "variance_of_differences", "biweight_drift", "biweight_sigma2"):
        assert ours[column].tolist() == pytest.approx(expected[column].tolist(), rel=1e-6)
    for column, tolerance in (("theta", 0.001), ("ma_slope", 2e-5)):
        assert ours[column].tolist() == pytest.approx(expected[column].tolist(), abs=tolerance)
    assert service.table(runs["series_a_h15"], "diagnostics").choice.tolist() == expected.choice.tolist()
    for column, run in runs.items():
        assert service.table(run, year=origin + 15).forecast.tolist() == pytest.approx(
            expected[column].tolist(), abs=15 * 2e-5 / 4
        )
    last = special.logit(service.table(runs["series_a_h15"], year=origin + 15)[["forecast", "upper_95"]])
    variance = ((last.upper_95 - last.forecast) / 1.959964) ** 2
    assert variance.tolist() == pytest.approx(expected.series_a_logit_variance_h15.tolist(), rel=0.005)
    assert ("last_year_outlier" in warning_codes(runs["series_a_h15"])) or origin != 2000


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({}, "pooled_halved"),
        ({"slope_share": 1}, "pooled"),
        ({"scenario": "series_a"}, "series_a"),
        ({"scenario": "constant"}, "constant"),
        ({"scenario": "regression_1978"}, "method_1978"),
    ],
)
@pytest.mark.slow
def test_backtest_scores_match_the_reference_on_the_tuning_cases(service, options, name):
    ours, expected = (
        households.score_headship(service, options),
        paper_values("bell_1986")["backtest"]["mean_2000_2005_2010"][name],
    )
    assert [ours["mae"], ours["total_mape"]] == pytest.approx(
        [expected["mae_pp"], expected["total_mape_pct"]], abs=0.01
    )
