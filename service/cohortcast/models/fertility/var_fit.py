"""The stored fit of `pca_var` and `fertility_curve`. The symbols are those at the head of `var_model.py`."""

from dataclasses import dataclass

import numpy as np

from cohortcast.core.fits import Columns, Fit, Record, Texts
from cohortcast.core.tidy import Table
from cohortcast.models.ages.surfaces import AgeRows
from cohortcast.models.fertility.fertility_fit import FertilityFit
from cohortcast.models.fertility.var import Var
from cohortcast.stats.arrays import Floats, Ints


@dataclass(frozen=True, kw_only=True)
class FertilityByAge(Record):
    """A row for each age. The parameters are NaN at an age that is held."""

    keys: Table
    loadings: Columns  # of `pca_var`: loading1, loading2, ...
    last_misfit: Floats  # the residual r of the last usual year
    misfit_sigma: Floats  # the root mean square of r's change in a step
    misfit_rms: Floats  # the root mean square of r
    pulse_log_rate: Floats | None = None  # the last year's log rate, where the series ends inside a pulse
    ages: AgeRows


@dataclass(frozen=True, kw_only=True)
class FertilityByYear(Record):
    """A row for each year, but those of a pulse that the series ends in."""

    keys: Table
    year: Ints
    # The VAR's variables, less the effects of unusual years and at the level after any step; then, for
    # `fertility_curve`, the curve's own parameters.
    series: Columns


@dataclass(frozen=True, kw_only=True)
class VarTerms(Record):
    """A row for each coefficient of the VAR that is not held at 0."""

    keys: Table
    equation: Texts
    variable: Texts
    lag: Ints
    estimate: Floats
    standard_error: Floats


@dataclass(frozen=True, kw_only=True)
class ShockCovariance(Record):
    """A row for each pair of the VAR's variables, equation by equation."""

    keys: Table
    equation: Texts
    variable: Texts
    covariance: Floats


@dataclass(frozen=True, kw_only=True)
class FertilityByPopulation(Record):
    """One row."""

    keys: Table
    lags: int
    degrees_of_freedom: int  # of Student's t in full bounds: those of the largest equation


@dataclass(frozen=True, kw_only=True)
class VarPopulation(Fit):
    """One population's fit."""

    by_age: FertilityByAge
    by_year: FertilityByYear
    var: VarTerms
    covariance: ShockCovariance
    by_population: FertilityByPopulation

    @property
    def key(self) -> Table:
        """This is the population's key, with its labels."""
        return self.by_population.keys

    @property
    def ages(self) -> AgeRows:
        """These are all its ages, modelled or held."""
        return self.by_age.ages

    @property
    def variables(self) -> list[str]:
        """These are the names of the VAR's variables, log TFR first."""
        return list(dict.fromkeys(self.covariance.equation))

    def levels(self) -> Floats:
        """Give the history of the VAR's variables, as (year, variable)."""
        return np.column_stack([self.by_year.series[name] for name in self.variables])

    def autoregression(self) -> Var:
        """Put the VAR together from its stored terms."""
        variables = self.variables
        size = len(variables)
        coefficients = np.zeros((size, self.by_population.lags, size))
        equation_positions = [variables.index(name) for name in self.var.equation]
        variable_positions = [variables.index(name) for name in self.var.variable]
        coefficients[equation_positions, self.var.lag - 1, variable_positions] = self.var.estimate
        return Var(coefficients=coefficients, covariance=self.covariance.covariance.reshape(size, size))


@dataclass(frozen=True, kw_only=True)
class VarFit(FertilityFit[VarPopulation]):
    """The fits of a run's populations."""

    populations: list[VarPopulation]
