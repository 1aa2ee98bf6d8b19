"""The municipal models and the baselines on real panels, against an independent implementation's scores."""

import pytest

from benchmarks import places
from tests.support.shared import needs_shared, tidy_bytes

pytestmark = needs_shared

METHODS = {
    "last value": ("constant", {"preset": "paper", "non_negative": False}),
    "drift": ("drift", {"preset": "paper", "non_negative": False}),
    "floored AR(2)": ("municipal_ar2", {"preset": "paper", "fallback": False}),
    "flagged AR(2)": ("municipal_ar2", {"preset": "paper"}),
}
# MAPE, misallocation and coverage at 80% and 95%, for Wisconsin, California, Sweden and Brazil.
EXPECTED = {
    "last value": [(1.49, 0.600, 88, 93), (1.68, 0.553, 78, 91), (1.57, 0.599, 58, 78), (4.35, 1.463, 78, 89)],
    "drift": [(2.03, 0.659, 83, 91), (1.77, 0.500, 70, 87), (1.10, 0.350, 60, 77), (4.13, 1.308, 80, 87)],
    "floored AR(2)": [(9.43, 2.094, 72, 82), (2.13, 0.617, 68, 83), (1.11, 0.382, 62, 78), (4.67, 1.496, 77, 84)],
    "flagged AR(2)": [(1.65, 0.646, 81, 89), (1.71, 0.611, 68, 83), (1.03, 0.369, 63, 79), (4.19, 1.616, 78, 87)],
}


# The cells, and the baselines' interval scores at 80% and 95%.
CELLS = [22092, 5709, 3480, 56781]
INTERVAL_SCORES = [[12.2, 25.2, 13.1, 27.6], [9.2, 17.3, 9.1, 17.7], [7.7, 13.0, 5.9, 11.7], [26.3, 46.9, 28.9, 57.0]]
POOLED_LIMITS = [(1.40, 0.49), (1.46, 0.42), (0.97, 0.345), (4.05, 1.30)]
every_panel = pytest.mark.parametrize(("number", "panel"), list(enumerate(places.PANELS)))


@every_panel
@pytest.mark.slow
def test_scores_match_the_reference_to_its_last_digit(service, number, panel):
    scores = service.scores(places.backtest(service, panel, *METHODS.values()))
    expected = [EXPECTED[method][number] for method in METHODS]
    assert scores.cells.tolist() == [CELLS[number]] * 4
    assert (abs(scores[places.MEASURES[:4]].to_numpy() - expected) / [0.01, 0.001, 1, 1] < 0.6).all(), scores
    assert scores[places.MEASURES[4:]][:2].to_numpy().ravel() == pytest.approx(INTERVAL_SCORES[number], abs=0.06)


@every_panel
@pytest.mark.slow
def test_the_pooled_model_is_accurate_and_its_intervals_hold(service, number, panel):
    backtest = places.backtest(service, panel, "municipal_pooled")
    scores = service.scores(backtest).iloc[0]
    assert scores.mape <= POOLED_LIMITS[number][0]
    assert scores.misallocation <= POOLED_LIMITS[number][1]
    assert 76 <= scores.coverage_80 <= 88
    assert 92 <= scores.coverage_95 <= 98
    assert service.scores(backtest, by="size").coverage_80.between(70, 90).all()


@pytest.mark.parametrize(
    ("panel", "years"), [("Wisconsin", [2010]), ("Brazil", [1996, 2000, 2008, 2010]), ("Sweden", [])]
)
def test_the_census_seams_are_found(service, panel, years):
    run = service.fit("municipal_pooled", tidy_bytes(places.PANELS[panel]), from_year=1994, horizon=1)
    assert service.table(run, "diagnostics", "seams").year.tolist() == years


def test_sweden_gives_the_least_squares_fit_and_the_papers_forecasts(service):
    content = tidy_bytes("sweden_population_midyear_5y_1780_1970")
    run = service.fit("municipal_ar2", content, to_year=1960, horizon=2, options={"preset": "paper", "fallback": False})
    estimates, thousands = service.table(run, "parameters").iloc[0], service.table(run).forecast / 1000
    assert [estimates.phi1, estimates.phi2, estimates.sigma**2 / 1e12] == pytest.approx(
        [1.486194, -0.467311, 0.003073], abs=5e-7
    )
    assert thousands.tolist() == pytest.approx([7723.4, 7983.3], abs=0.05)
    assert thousands.tolist() == pytest.approx([7728, 7992], rel=0.002)
