"""The trends of the logit fractions, by each method, and the fan around them.

Arrays are (fraction, sex, age), then the year. The child share, the first fraction, has no trend.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cohortcast.core.ages import AgeGroups
from cohortcast.stats import brass
from cohortcast.stats.arima.estimation import Order, fit_arima
from cohortcast.stats.arrays import Bools, Floats, Ints
from cohortcast.stats.fan import Fan, Source, correlation_root
from cohortcast.stats.lee_carter import fit_svd
from cohortcast.stats.smoothing import age_kernel
from cohortcast_schemas import HouseholdPositionsOptions

DAMPING = 0.9  # a year
FIRST_COHORT_AGE = 35  # before it, people change position too fast for their cohort's past to tell
ALIKE_AGES = 10.0


@dataclass(frozen=True)
class Trends:
    by_age: dict[str, Floats]
    by_fraction: dict[str, Floats]  # (fraction, sex)


def cohort_steps(groups: AgeGroups, step: int, years: int) -> int:
    """The steps in which a cohort moves on by one age group; 0 if it cannot be followed."""
    followed = np.flatnonzero(groups.starts >= FIRST_COHORT_AGE)
    widths = set(groups.widths[max(followed[0] - 1, 0) :].tolist()) if len(followed) else set()
    steps, remainder = divmod(widths.pop(), step) if len(widths) == 1 else (0, 0)
    return steps if steps < years and not remainder else 0


def one_step_changes(values: Floats, seen: Bools) -> Floats:
    """One for each pair of observed years, with the mean and the spread of a single step's. A gap shows no shocks."""
    if seen.all():
        return np.diff(values)
    span, drift = np.diff(np.flatnonzero(seen)), np.diff(values).mean(axis=-1, keepdims=True)
    shocks = (np.diff(values[..., seen]) - drift * span) / np.sqrt(span)
    return np.asarray(drift + shocks - shocks.mean(axis=-1, keepdims=True))


def fit_trends(logits: Floats, seen: Bools, lag: int, options: HouseholdPositionsOptions) -> Trends:
    yearly = one_step_changes(logits, seen)
    by_age = {
        "jump_off": logits[..., -1].copy(),
        "drift": yearly.mean(axis=-1),
        "index_sigma": yearly.std(axis=-1, ddof=1),
    }
    by_fraction: dict[str, Floats] = {}

    def record(where: Any, **estimates: float) -> None:
        for name, estimate in estimates.items():
            by_fraction.setdefault(name, np.full(logits.shape[:2], np.nan))[where] = estimate

    for fraction in range(1, len(logits)):
        record(fraction, mean_drift=float(yearly[fraction].mean()))
        if options.method == "brass":
            standard = logits[fraction].mean(axis=-1)
            line, drift = brass.relational_drift(
                yearly[fraction].reshape(standard.size, -1), standard.ravel(), 2 + options.curvature
            )
            by_age["drift"][fraction], by_age["index_sigma"][fraction] = drift.reshape(standard.shape), line.sigma[0]
            for name, estimate, error in zip("abc", line.coefficients[:, 0], line.standard_errors[:, 0], strict=False):
                record(fraction, **{name: estimate, f"{name}_se": error})
            record(fraction, sigma=line.sigma[0], r_squared=line.r_squared[0])
        for sex in range(logits.shape[1]) if options.method == "lee_carter" else ():
            fit, where = fit_svd(logits[fraction, sex]), (fraction, sex)
            steps = one_step_changes(fit.kt, seen)
            by_age["jump_off"][where], by_age["drift"][where] = fit.fitted[:, -1], fit.bx * steps.mean()
            by_age["index_sigma"][where] = fit.bx * steps.std(ddof=1)
            by_age.setdefault("bx", np.full(logits.shape[:3], np.nan))[where] = fit.bx
            rho = fit_arima(fit.kt[None], np.ones((1, len(fit.kt))), Order(1, 0, 0)).arma[0, 0]
            record(
                where, drift=steps.mean(), drift_se=steps.std(ddof=1) / np.sqrt(len(seen) - 1), sigma=steps.std(ddof=1)
            )
            record(where, last_kt=fit.kt[-1], rho=rho)
    if lag:
        by_age["cohort_change"] = np.full(logits.shape[:3], np.nan)
        by_age["cohort_change"][1:, :, 1:] = (logits[1:, :, 1:, lag:] - logits[1:, :, :-1, :-lag]).mean(axis=-1)
    by_age["trend_se"] = np.broadcast_to(
        np.sqrt((yearly.mean(axis=-1) ** 2).mean(axis=(1, 2), keepdims=True)), logits.shape[:3]
    )
    by_age["drift"][0] = by_age["index_sigma"][0] = 0.0
    return Trends(by_age, by_fraction)


def central_logits(by_age: dict[str, Floats], starts: Ints, lag: int, step: int, horizon: int, method: str) -> Floats:
    start, drift = by_age["jump_off"][..., None], by_age["drift"][..., None]
    if method != "cohort":
        return start + drift * np.arange(1.0, horizon + 1)
    damped = start + drift * np.cumsum(DAMPING ** np.arange(1.0, step * (horizon + lag) + 1))[step - 1 :: step] / step
    if not lag:
        return damped
    # The cohort path is known at every `lag` steps, and runs straight in between.
    knots, followed = [start[..., 0]], np.flatnonzero(starts[1:] >= FIRST_COHORT_AGE) + 1
    for reached in range(lag, horizon + lag + 1, lag):
        knot = damped[..., reached - 1].copy()
        knot[1:, :, followed] = knots[-1][1:, :, followed - 1] + by_age["cohort_change"][1:, :, followed]
        knots.append(knot)
    path, (passed, part) = np.stack(knots, axis=-1), np.divmod(np.arange(1, horizon + 1), lag)
    cohort = path[..., passed] + (path[..., passed + 1] - path[..., passed]) * part / lag
    return np.asarray((cohort + damped[..., :horizon]) / 2)


def logit_fan(
    centre: Floats,
    by_age: dict[str, Floats],
    shocks: Floats,
    starts: Ints,
    span: int,
    options: HouseholdPositionsOptions,
) -> Fan:
    """Cells are the flattened (fraction, sex, age). `span` counts the steps of the history, gaps included."""
    fractions, sexes, ages, horizon = centre.shape
    flat, ahead, sigma = centre.reshape(-1, horizon), np.arange(1.0, horizon + 1), by_age["index_sigma"].reshape(-1, 1)
    if options.intervals == "classic":
        together = ages if options.method == "lee_carter" else 1
        return Fan(flat, [Source.recurring(sigma * np.eye(len(flat) // together).repeat(together, axis=0))], np.inf)
    # Mixing the past years' shocks keeps their correlation between ages, sexes and fractions.
    past = shocks.reshape(len(flat), -1)
    steps = past.shape[1]
    loadings = past / np.sqrt(steps - 1)
    alike = np.kron(np.eye(fractions), np.tile(correlation_root(age_kernel(starts, ALIKE_AGES)), (sexes, 1)))
    sources = [
        Source.recurring(loadings),
        Source.lasting(loadings, ahead / np.sqrt(span)),
        Source.lasting(by_age["trend_se"].reshape(-1, 1) * alike, ahead),
    ]
    return Fan(flat, sources, float(steps - 1))
