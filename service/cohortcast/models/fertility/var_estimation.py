"""Estimate one population's fertility. The equations' numbers are those at the head of `var_model.py`."""

from dataclasses import dataclass, field, replace
from typing import Protocol, TypeVar

import numpy as np

from cohortcast.core.fits import Record
from cohortcast.core.keyed_tables import unlabelled
from cohortcast.core.tidy import Table, texts
from cohortcast.models.ages.surfaces import Surface
from cohortcast.models.fertility.histories import PopulationEstimate
from cohortcast.models.fertility.log_rates import log_tfr_of
from cohortcast.models.fertility.unusual_years import SetAside, before_last_pulse, years_set_aside
from cohortcast.models.fertility.var import LARGEST_ROOT, FittedVar, fit_var, without_unusual_years
from cohortcast.models.fertility.var_fit import (
    FertilityByAge,
    FertilityByPopulation,
    FertilityByYear,
    ShockCovariance,
    VarPopulation,
    VarTerms,
)
from cohortcast.stats.arrays import Bools, Floats
from cohortcast_schemas import Notice
from cohortcast_schemas.options.by_age import FertilityOptions

LOG_TFR = "log_tfr"  # the name of the VAR's first variable

Options = TypeVar("Options", bound=FertilityOptions)
AnyOptions = TypeVar("AnyOptions", bound=FertilityOptions, contravariant=True)


@dataclass(frozen=True, kw_only=True)
class Shape:
    """A model's account of the age pattern. Matrices are (modelled age, year)."""

    indexes: dict[str, Floats]  # the VAR's variables after log TFR, each by year
    fitted: Floats  # the log shares that the indexes give
    exact_shares: Floats | None = None  # for the diagnostics, where the forecast works with something tamer
    loadings: dict[str, Floats] = field(default_factory=dict)  # columns for the table by_age
    own_parameters: dict[str, Floats] = field(default_factory=dict)  # further columns for the table by_year
    diagnostics: dict[str, Table] = field(default_factory=dict)
    warnings: list[Notice] = field(default_factory=list)


class ShapeModel(Protocol[AnyOptions]):
    """What estimation asks of a model. `VarModel` describes each method."""

    def fit_shape(self, surface: Surface, log_shares: Floats, options: AnyOptions) -> Shape: ...
    def free_terms(self, levels: Floats, options: AnyOptions) -> Bools: ...
    def estimates_jointly(self, options: AnyOptions) -> bool: ...


@dataclass(frozen=True, kw_only=True)
class GoodnessOfFit(Record):
    """One population's row of the diagnostics table `fit`."""

    keys: Table
    rate_rmse: float  # per woman
    weighted_rate_rmse: float  # under the weights of the fit
    largest_root: float  # of the VAR, before any is pulled in


def age_weights(surface: Surface, options: FertilityOptions) -> Floats:
    """Give each modelled age its weight in the fit, by where the middle of its group lies."""
    middles = surface.groups.middles[surface.modelled]
    first, last = options.peak_ages
    is_peak = (middles >= first) & (middles <= last + 1)
    return np.where(is_peak, float(options.peak_weight), 1.0)


def estimate_population(
    model: ShapeModel[Options], history: Surface, options: Options
) -> PopulationEstimate[VarPopulation]:
    """Estimate equation 1 by the model's own shape, and then equation 2."""
    surface = before_last_pulse(history, years_set_aside(history, options))
    ends_in_a_pulse = len(surface.years) < len(history.years)
    log_tfr = log_tfr_of(surface.values, surface.groups.widths[surface.modelled])
    log_shares = surface.values - log_tfr
    shape = model.fit_shape(surface, log_shares, options)
    names = [LOG_TFR, *shape.indexes]
    series = [log_tfr, *shape.indexes.values()]

    # The terms are chosen on series that were cleaned under one own lag. They are then cleaned under their own terms.
    set_aside = years_set_aside(surface, options)
    first_lag_only = [np.array([True])] * len(series)
    free = model.free_terms(_levels(series, set_aside, first_lag_only), options)
    levels = _levels(series, set_aside, [free[variable, :, variable] for variable in range(len(series))])
    fitted_var = fit_var(levels, free, set_aside.effects, joint=model.estimates_jointly(options))

    warnings = list(shape.warnings)
    largest_root = fitted_var.var.largest_root
    if largest_root >= 1:
        message = f"The VAR is explosive (largest root {largest_root:.3f})."
        if options.damping < 1:
            fitted_var = fitted_var._replace(var=fitted_var.var.stabilised())
            message += f" Its roots were pulled in to {LARGEST_ROOT}."
        warnings.append(surface.notice("explosive_var", f"{message} Use more years, or fewer terms."))

    key = unlabelled(surface.key)
    by_year = dict(zip(names, levels.T, strict=True)) | shape.own_parameters
    by_age = _by_age(surface, shape, log_shares - shape.fitted, set_aside)
    if ends_in_a_pulse:
        by_age = replace(by_age, pulse_log_rate=history.on_all_ages(history.values[:, -1]))
    fit = VarPopulation(
        by_age=by_age,
        by_year=FertilityByYear(keys=key, year=surface.years, series=by_year),
        var=_var_terms(key, names, free, fitted_var),
        covariance=_shock_covariance(key, names, fitted_var.var.covariance),
        by_population=FertilityByPopulation(
            keys=surface.key, lags=fitted_var.var.lags, degrees_of_freedom=fitted_var.degrees_of_freedom
        ),
    )
    shares = np.exp(shape.fitted) if shape.exact_shares is None else shape.exact_shares
    fitted = np.exp(log_tfr) * shares
    goodness = _goodness_of_fit(surface, fitted, largest_root, options)
    diagnostics = {"fit": goodness.to_table(), **shape.diagnostics}
    return PopulationEstimate(fit=fit, diagnostics=diagnostics, warnings=warnings, fitted=fitted)


def _levels(series: list[Floats], set_aside: SetAside, own_lags: list[Bools]) -> Floats:
    """Set the series side by side, as (year, variable), less the effects of unusual years and steps."""
    if not set_aside.effects:
        return np.column_stack(series)
    cleaned = [without_unusual_years(own, set_aside, lags).values for own, lags in zip(series, own_lags, strict=True)]
    return np.column_stack(cleaned)


def _by_age(surface: Surface, shape: Shape, every_residual: Floats, set_aside: SetAside) -> FertilityByAge:
    """Collect the parameters by age. `every_residual` is (modelled age, year), and the usual years count."""
    residuals = every_residual[:, ~set_aside.is_unusual]
    changes = np.diff(residuals)
    if set_aside.is_step.any():
        crosses_a_step = set_aside.is_step[~set_aside.is_unusual][1:]
        changes = changes[:, ~crosses_a_step]
    ages = surface.age_rows()
    return FertilityByAge(
        keys=ages.keys,
        loadings={name: surface.on_all_ages(loading) for name, loading in shape.loadings.items()},
        last_misfit=surface.on_all_ages(residuals[:, -1]),
        misfit_sigma=surface.on_all_ages(np.sqrt((changes**2).mean(axis=1))),
        misfit_rms=surface.on_all_ages(np.sqrt((residuals**2).mean(axis=1))),
        ages=ages,
    )


def _var_terms(key: Table, names: list[str], free: Bools, fitted: FittedVar) -> VarTerms:
    equations, lag_positions, variables = np.nonzero(free)
    return VarTerms(
        keys=key,
        equation=texts(names)[equations],
        variable=texts(names)[variables],
        lag=lag_positions + 1,
        estimate=fitted.var.coefficients[free],
        standard_error=fitted.standard_errors[free],
    )


def _shock_covariance(key: Table, names: list[str], covariance: Floats) -> ShockCovariance:
    return ShockCovariance(
        keys=key,
        equation=np.repeat(texts(names), len(names)),
        variable=np.tile(texts(names), len(names)),
        covariance=covariance.ravel(),
    )


def _goodness_of_fit(surface: Surface, fitted: Floats, largest_root: float, options: FertilityOptions) -> GoodnessOfFit:
    """Compare the fitted rates with the surface's, in the usual years."""
    errors = np.exp(surface.values) - fitted
    squares = errors[:, ~years_set_aside(surface, options).is_unusual] ** 2
    return GoodnessOfFit(
        keys=surface.key,
        rate_rmse=np.sqrt(squares.mean()),
        weighted_rate_rmse=np.sqrt(np.average(squares.mean(axis=1), weights=age_weights(surface, options))),
        largest_root=largest_root,
    )
