"""`brass`: an age pattern as a straight line in a standard one, on the logit scale."""

from typing import Any

import numpy as np

from cohortcast.core.ages import AgeGroups
from cohortcast.core.data import Data
from cohortcast.core.errors import Invalid
from cohortcast.core.keyed_tables import keys_of, rows_for, unlabelled
from cohortcast.core.roles import Role
from cohortcast.core.tidy import YEAR, Tables
from cohortcast.models.ages.surfaces import Surface, life_tables_for
from cohortcast.models.base import Estimation, Progress
from cohortcast.models.mortality.residuals import describe_misfit, misfit_sources
from cohortcast.models.mortality.age_pattern_model import AgePatternModel, PopulationFit
from cohortcast.models.mortality.standards import standard_logits, survivorship_logits
from cohortcast.stats import brass
from cohortcast.stats.arrays import Floats
from cohortcast.stats.fan import Fan, Source, covariance_root
from cohortcast.stats.life_table import LifeTables
from cohortcast.stats.random_walk import changes
from cohortcast_schemas import BrassOptions

FEWEST_AGES = 4
OLDEST_FITTED = 100  # logits beyond rest on a handful of people, and would steer the whole line
LOWEST_BETA = 0.05  # at 0 nobody would die between the first and the last age


class Brass(AgePatternModel[BrassOptions]):
    name = "brass"
    summary = "Death rates or proportions by age, as a line in a standard pattern whose level and slope drift."
    source = "Brass (1971); Keilman (2016), eq. 9-10."
    example = {"series": "example-mortality", "horizon": 20}
    inputs = (
        *AgePatternModel.inputs,
        Role(
            name="standard",
            description="One pattern by age: survivors `lx`, death rates, or proportions.",
            kinds=("rate", "proportion", "probability"),
            columns=("lx", "ls", "survivors", "rate", "mx"),
            sex="any",
        ),
    )
    charted_parameters = {
        ("by_age", "standard"): "Standard logits",
        ("by_year", "alpha"): "Level over time",
        ("by_year", "beta"): "Slope over time",
    }
    options_type = BrassOptions

    def check(self, data: Data, options: BrassOptions) -> BrassOptions:
        options = self.settle_data(data, options)
        mortality, uploaded = options.transform == "log", "standard" in data.inputs
        if options.standard == "auto":
            options = options.model_copy(update={"standard": "input" if uploaded else "mean"})
        if options.jump_off == "auto":
            for_mortality = "fitted" if options.preset else "smoothed"
            options = options.model_copy(update={"jump_off": for_mortality if mortality else "observed"})
        for wrong, message in (
            (uploaded != (options.standard == "input"), '"standard": "input" and inputs.standard go together.'),
            (options.standard == "general" and not mortality, "The general standard is for mortality alone."),
            (options.curvature and mortality, "`curvature` is for proportions alone."),
        ):
            if wrong:
                raise Invalid("unsuitable_options", f"{message} Remove the option.")
        for surface in self.surfaces(data, options, FEWEST_AGES).each:
            standard_logits(data, surface, options)
        return options

    def fit(self, data: Data, options: BrassOptions, progress: Progress) -> Estimation[Tables]:
        surfaces, fits = self.surfaces(data, options, FEWEST_AGES), []
        fit_one = _fit_mortality if options.transform == "log" else _fit_proportions
        for done, surface in enumerate(surfaces.each):
            progress(done / len(surfaces.each))
            fits.append(fit_one(surface, standard_logits(data, surface, options), options))
        return self.gather(data, options, surfaces, fits)

    def fan(self, parameters: Tables, options: BrassOptions, horizon: int, step: int) -> Fan:
        by_age, ahead = parameters["by_age"], np.arange(1.0, horizon + 1)
        own = {name: column[0] for name, column in parameters["by_population"].arrays.items()}
        if options.transform == "log":
            life = life_tables_for(keys_of(parameters["by_population"]), AgeGroups.stored_in(by_age))
            start = np.array([[parameters["by_year"][name][-1]] for name in ("alpha", "beta")])
            path = start + np.outer([own["alpha_drift"], own["beta_drift"]], ahead)
            rates = _log_rates(life, by_age["standard"][1:], np.hstack([start, path]))
            centre = by_age["jump_off"][:, None] + rates[:, 1:] - rates[:, :1]
            covariance = [[own["alpha_sigma"] ** 2, own["covariance"]], [own["covariance"], own["beta_sigma"] ** 2]]
            loadings = _response(life, by_age["standard"][1:], start) @ covariance_root(np.array(covariance))
            sources = [Source.recurring(loadings), Source.lasting(loadings, ahead / np.sqrt(own["steps"]))]
        else:
            centre = by_age["jump_off"][:, None] + np.outer(by_age["drift"], ahead)
            sigma = (
                own["sigma"] * np.eye(len(by_age))
                if options.intervals == "classic"
                else np.full(len(by_age), own["common_sigma"])
            )
            sources = [Source.recurring(sigma)]
        if options.intervals == "classic":
            return Fan(centre, sources, np.inf)
        sources += misfit_sources(by_age, centre, own["steps"], counts=own["has_counts"], shared=False)
        return Fan(centre, sources, float(own["degrees_of_freedom"]))


def _log_rates(life: LifeTables, standard: Floats, alpha_beta: Floats) -> Floats:
    """For each column of alpha and beta. Survivors say nothing of the open group, which repeats the one before."""
    alpha, beta = alpha_beta[0], np.maximum(alpha_beta[1], LOWEST_BETA)
    log_survivors = brass.log_survivors_of(alpha + np.outer(standard, beta))
    dying = -np.expm1(np.diff(log_survivors, axis=0, prepend=0.0))
    closed = np.log(life.rates_from(dying.clip(1e-200, 1.0)))
    return np.vstack([closed, closed[-1]])


def _response(life: LifeTables, standard: Floats, alpha_beta: Floats) -> Floats:
    """The change in each log rate for a unit of alpha, and of beta."""
    rates = _log_rates(life, standard, alpha_beta + 1e-5 * np.eye(2, 3, 1))
    return (rates[:, 1:] - rates[:, :1]) / 1e-5


def _counts(surface: Surface) -> dict[str, object]:
    seen = int(surface.has_data.sum())
    return {"steps": len(surface.years) - 1, "degrees_of_freedom": seen - 2, "has_counts": surface.exposure is not None}


def _fit_mortality(surface: Surface, standard: Floats, options: BrassOptions) -> PopulationFit:
    life = surface.life_tables
    used = slice(max(int((surface.starts[1:] <= OLDEST_FITTED).sum()), FEWEST_AGES - 1))
    line = brass.relate(survivorship_logits(life, np.exp(surface.values))[used], standard[used])
    fitted = _log_rates(life, standard, line.coefficients)
    fitted[-1] += (surface.values[-1] - fitted[-1]).mean()

    indexes = np.where(surface.has_data, line.coefficients, np.nan)
    drift = (indexes[:, -1] - indexes[:, 0]) / (len(surface.years) - 1)
    moving, response = indexes, _response(life, standard, line.coefficients[:, -1:])
    if options.intervals == "full":
        # Noise at the oldest ages shakes alpha and beta more than it shakes the rates, so the shocks are
        # measured by what the rates did.
        moving = np.linalg.pinv(response) @ surface.values
    change, span = (array[:, surface.has_data[1:]] for array in changes(np.where(surface.has_data, moving, np.nan)))
    shocks = (change - change.sum(axis=1, keepdims=True) / span[0].sum() * span) / np.sqrt(span)
    covariance = shocks @ shocks.T / (shocks.shape[1] - 1)
    sigma = np.sqrt(covariance.diagonal())
    by_year: dict[str, Any] = {YEAR: surface.years}
    dynamics: dict[str, float] = {}
    for row, name in enumerate(("alpha", "beta")):
        by_year |= {name: indexes[row], f"{name}_se": np.where(surface.has_data, line.standard_errors[row], np.nan)}
        dynamics |= {
            f"{name}_drift": drift[row],
            f"{name}_drift_se": sigma[row] / np.sqrt(span[0].sum()),
            f"{name}_sigma": sigma[row],
        }
    by_age = {"standard": np.append(np.nan, standard)} | describe_misfit(
        surface, fitted, options.jump_off, "log", response
    )
    parameters = {
        "by_age": surface.by_age(by_age),
        "by_year": rows_for(unlabelled(surface.key), by_year),
        "by_population": rows_for(surface.key, {**dynamics, "covariance": covariance[0, 1], **_counts(surface)}),
    }
    goodness = {"r_squared": line.r_squared.mean(), "rmse": np.sqrt(((surface.values - fitted) ** 2).mean())}
    return PopulationFit(parameters, {"fit": rows_for(surface.key, goodness)})


def _fit_proportions(surface: Surface, standard: Floats, options: BrassOptions) -> PopulationFit:
    yearly, terms = np.diff(surface.values), 2 + options.curvature
    line, drift = brass.relational_drift(yearly, standard, terms)
    powers = np.vander(standard, terms, increasing=True)
    fitted = powers @ np.linalg.lstsq(powers, surface.values)[0]
    estimates: dict[str, float] = {}
    for name, estimate, error in zip("abc", line.coefficients[:, 0], line.standard_errors[:, 0], strict=False):
        estimates |= {name: estimate, f"{name}_se": error}
    estimates |= {"sigma": line.sigma[0], "common_sigma": np.diff(fitted).mean(axis=0).std(ddof=1)}
    by_age = {"standard": standard, "drift": drift} | describe_misfit(surface, fitted, options.jump_off, "logit")
    parameters = {
        "by_age": surface.by_age(by_age),
        "by_population": rows_for(surface.key, estimates | _counts(surface)),
    }
    goodness = {"r_squared": line.r_squared[0], "rmse": line.sigma[0]}
    return PopulationFit(parameters, {"fit": rows_for(surface.key, goodness)})
