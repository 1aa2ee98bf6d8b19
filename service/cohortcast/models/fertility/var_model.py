"""What `pca_var` and `fertility_curve` share: log TFR and a few indexes of the age pattern, forecast by a VAR.

For the rate f at age x in year t, with T the last year, h the steps after it, and n the width of an age group:

    (1)  log f(x, t) = log TFR(t) + g(x; indexes(t)) + r(x, t)     g is the model's own shape, and r the residual
    (2)  dz(t) = A1 dz(t-1) + ... + Ap dz(t-p) + e(t)              z holds log TFR and the indexes, and dz its changes
    (3)  z(T+h) = z(T) + the sum of the forecast dz, each times damping^y for log TFR and damping^(y/4) for an index,
         where y is its years ahead
    (4)  log f(x, T+h) = log TFR(T+h) + g(x; indexes(T+h)) + r(x, T), rescaled so that the sum of n f is the TFR;
         without r(x, T) if the jump-off is fitted
    (5)  the errors of z pass to log f through the slopes of g at T; full bounds add a random walk in r

Source: Bozik and Bell (1987), but for the damping in (3) and for r(x, T) and the rescaling in (4).

`var_estimation.py` estimates (1) and (2), `var.py` has the VAR, `var_fit.py` stores them, and `var_prediction.py`
applies (3) to (5).
"""

from abc import abstractmethod
from functools import partial
from typing import TypeVar

from cohortcast.core.timeline import Timeline
from cohortcast.models.ages.surfaces import Surface
from cohortcast.models.fertility.fertility_model import FertilityModel
from cohortcast.models.fertility.histories import History, PopulationEstimate
from cohortcast.models.fertility.targets import OwnForecast
from cohortcast.models.fertility.var_estimation import Shape, estimate_population
from cohortcast.models.fertility.var_fit import FertilityByAge, VarFit, VarPopulation
from cohortcast.models.fertility.var_prediction import own_forecast
from cohortcast.stats.arrays import Bools, Floats
from cohortcast_schemas.options.by_age import FertilityOptions

Options = TypeVar("Options", bound=FertilityOptions)


class VarModel(FertilityModel[Options, VarPopulation]):
    """A fertility model that forecasts by a VAR. A subclass supplies the shape g, and the terms of the VAR."""

    fit_type = VarFit

    @abstractmethod
    def fit_shape(self, surface: Surface, log_shares: Floats, options: Options) -> Shape:
        """Estimate g and its indexes from the logs of the rates over the TFR, which are (modelled age, year)."""

    @abstractmethod
    def log_shares(self, by_age: FertilityByAge, indexes: Floats, options: Options) -> Floats:
        """Compute g as (modelled age, column), for indexes of the shape (index, column)."""

    @abstractmethod
    def free_terms(self, levels: Floats, options: Options) -> Bools:
        """Mark the coefficients of the VAR that are estimated, as (equation, lag, variable)."""

    def estimates_jointly(self, options: Options) -> bool:
        """Tell whether the VAR's equations are estimated together."""
        return False

    def estimate(self, history: History, options: Options) -> PopulationEstimate[VarPopulation]:
        return estimate_population(self, history.surface, options)

    def own_forecast(self, population: VarPopulation, options: Options, timeline: Timeline) -> OwnForecast:
        return own_forecast(population, partial(self.log_shares, options=options), options, timeline)
