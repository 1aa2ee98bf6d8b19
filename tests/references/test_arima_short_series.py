"""A town with eight years of figures has no fixed mean."""

import cohortcast
from tests.support.shared import DATA, needs_shared

pytestmark = needs_shared


def test_the_bounds_widen_with_the_horizon_at_least_as_a_random_walks_do():
    town = DATA.parent / "cases" / "requests" / "arima-auto-short-series" / "town.csv"
    ours = cohortcast.fit(town, "arima").forecast()
    walk = cohortcast.fit(town, "constant", horizon=10).forecast()
    widths = ours.upper_80 - ours.lower_80
    assert ours.forecast.tolist() == walk.forecast.tolist()
    assert (widths.diff().dropna() > 0).all()
    assert widths.iloc[-1] >= (walk.upper_80 - walk.lower_80).iloc[-1]
