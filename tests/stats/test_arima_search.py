import numpy as np
import pytest
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.stattools import kpss as statsmodels_kpss

from cohortcast.stats.arima.diagnostics import kpss
from cohortcast.stats.arima.estimation import Order, constant_regressor, fit_arima

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.mark.parametrize("order", [Order(1, 1, 1), Order(0, 2, 1), Order(2, 1, 0), Order(0, 1, 2), Order(2, 1, 2)])
def test_the_search_reaches_statsmodels_likelihood(order):
    walks = np.random.default_rng(0).standard_t(4, (25, 20)).cumsum(axis=1)
    ours = fit_arima(walks, constant_regressor(20, order.d)[None], order).loglik
    theirs = [ARIMA(np.diff(walk, order.d), order=(order.p, 0, order.q), trend="c").fit().llf for walk in walks]
    assert np.isfinite([ours, theirs]).all()
    assert (ours >= np.array(theirs) - 0.01).all()


@pytest.mark.parametrize(("years", "lags"), [(15, 0), (40, 1), (100, 2)])
def test_kpss_matches_statsmodels(years, lags):
    walks = np.random.default_rng(0).normal(size=(5, years)).cumsum(axis=1)
    assert kpss(walks) == pytest.approx([statsmodels_kpss(walk, nlags=lags)[0] for walk in walks])
