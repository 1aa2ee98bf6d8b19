"""`municipal_pooled`: every place grows by the same blend of its own past and its parent's."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from cohortcast.core.data import Data
from cohortcast.core.flags import joined, notices
from cohortcast.core.keyed_tables import keys_of
from cohortcast.core.tidy import FLAGS, YEAR, Table, Tables
from cohortcast.core.timeline import Timeline
from cohortcast.models.base import Estimation, ForecastRequest, Progress
from cohortcast.models.municipal.history import find_jumps
from cohortcast.models.municipal.places import PlacesModel
from cohortcast.models.municipal.pooling.errors import LEVELS
from cohortcast.models.municipal.pooling.fit import PooledFit, fit_pooled
from cohortcast.models.municipal.pooling.history import RATES, History
from cohortcast.models.municipal.projection import Projection
from cohortcast.models.panel import Panel
from cohortcast.stats.arrays import Floats, Ints, count_observed, last_observed, last_values, row_medians
from cohortcast.stats.intervals import Bands
from cohortcast.stats.joint_shocks import DRAWS
from cohortcast_schemas import MunicipalPooledOptions, Notice

CHECKED_STEPS, CHECKED_ORIGINS, FEWEST_TO_CHECK = 3, 2, 7
CHECKED_LEVELS = (80, 95)


class MunicipalPooled(PlacesModel[MunicipalPooledOptions]):
    name = "municipal_pooled"
    summary = "The recommended projection for places: shared weights on recent growth, and intervals from past errors."
    source = "This service's own method; see its page."
    example = {"series": "example-towns", "horizon": 3}
    options_type = MunicipalPooledOptions
    fewest_years = 3

    def fit(self, data: Data, options: MunicipalPooledOptions, progress: Progress) -> Estimation[Tables]:
        places = self.places(data)
        panel, values = places.panel, places.panel.values
        parents = _parent_numbers(panel.keys, len(values))
        history = History.of(values, parents)
        fit, years = fit_pooled(history), panel.timeline.years[-history.growth.shape[1] :]
        progress(0.4)
        seam_years = years[history.seams]
        jumps = find_jumps(values, np.isin(panel.timeline.years[1:], seam_years))
        flags = places.flags | jumps.flags()
        del flags["borrowed_variance"]
        still = flags["constant_series"] & (count_observed(values) >= FEWEST_TO_CHECK) | flags["zero_population"]
        flags["constant_series"] = flags["constant_series"] & still
        flags["new_place"] = ~still & (count_observed(history.calm) < 2)
        flags["exact_fit"] = ~still & (
            fit.half_width(np.ones((len(values), 1), int), fit.scale[:, None], np.ones(1))[:, 0] == 0
        )
        status = {"model_used": np.where(still, "constant", self.name), FLAGS: joined(flags)}
        estimates = {
            "last_year": panel.timeline.years[last_observed(values)],
            "last_estimate": last_values(values),
            **{f"{name}_growth": rates for name, rates in zip(RATES, fit.rates.T, strict=True)},
            "error_scale": fit.scale,
        }
        steps = np.arange(1, len(fit.weights) + 1)
        weights = {
            "step": steps,
            **{f"{name}_weight": column for name, column in zip(RATES, fit.weights.T, strict=True)},
        }
        weights |= {"common_sigma": fit.common_sigma, "parent_share": fit.parent_share, "examples": fit.examples}
        quantiles = {
            "step": steps.repeat(len(LEVELS)),
            "level": np.tile(LEVELS, len(steps)),
            "quantile": fit.quantiles.ravel(),
        }
        parameters = {
            "estimates": panel.keys.beside(estimates | status),
            "weights": Table.of(weights),
            "errors": Table.of(quantiles),
        }
        diagnostics = {
            "coverage": _coverage_within(panel, parents),
            "seams": Table.of(
                {YEAR: seam_years, "median_change": row_medians(np.abs(history.growth.T[history.seams]))}
            ),
            "jumps": jumps.table(panel),
            "left_out": panel.left_out,
        }
        warnings = places.warnings + notices(flags, panel.keys)
        if len(seam_years):
            message = (
                f"Most places jump in {', '.join(map(str, seam_years))}, as when a census re-bases the estimates. "
                "Those changes were not read as growth. The next such seam cannot be foreseen."
            )
            warnings.append(Notice(code="census_seam", message=message))
        return Estimation(parameters | places.parameters, diagnostics, warnings)

    def project(self, parameters: Tables, options: MunicipalPooledOptions, outlook: ForecastRequest) -> Projection:
        estimates, weights, timeline = parameters["estimates"], parameters["weights"], Timeline.stored_in(parameters)
        quantiles = parameters["errors"]["quantile"].reshape(len(weights), -1)
        if options.intervals == "classic":
            quantiles = np.outer(quantiles[:, 67], special.ndtri(0.5 + LEVELS / 200) / special.ndtri(0.84))
        fit = PooledFit(
            np.column_stack([weights[f"{name}_weight"] for name in RATES]),
            quantiles,
            weights["common_sigma"],
            weights["parent_share"],
            weights["examples"],
            np.column_stack([estimates[f"{name}_growth"] for name in RATES]),
            estimates["error_scale"],
        )
        last, moving = estimates["last_estimate"], (estimates["model_used"] == self.name)[:, None]
        ahead = ((timeline.last_year - estimates["last_year"]) // timeline.step)[:, None] + np.arange(
            1, outlook.horizon + 1
        )
        centre, scale = last[:, None] * np.exp(fit.growth(ahead) * moving), fit.scale[:, None]
        widths = moving * np.array(
            [fit.half_width(ahead, scale, special.ndtri(0.5 + level / 200)) for level in outlook.levels]
        )
        bands = Bands(outlook.levels, centre, centre * np.exp(-widths), centre * np.exp(widths))

        parents, common = _parent_numbers(keys_of(estimates), len(last)), fit.common_share(ahead, scale)
        of_parent = (1 - common) * fit.parent_share[np.minimum(ahead, len(weights)) - 1]
        loadings = np.sqrt(np.stack([common, of_parent, (1 - common - of_parent).clip(0)]))[..., None]

        def shocks(kind: int, numbers: Ints) -> Floats:
            distinct, which = np.unique(numbers, return_inverse=True)
            shape = outlook.horizon, DRAWS // 2
            steps = np.array([np.random.default_rng([outlook.seed, kind, n]).standard_normal(shape) for n in distinct])
            return np.asarray(steps.cumsum(axis=1) / np.sqrt(np.arange(1, outlook.horizon + 1))[:, None])[which]

        def paths(rows: Ints) -> Floats:
            z = sum(loadings[kind, rows] * shocks(kind, n) for kind, n in enumerate((0 * rows, parents[rows], rows)))
            error = (
                np.sign(z)
                * moving[rows, :, None]
                * fit.half_width(ahead[rows, :, None], scale[rows, :, None], np.abs(z))
            )
            return np.asarray(centre[rows, :, None] * np.exp(np.concatenate([error, -error], axis=2)))

        return Projection(keys_of(estimates), last, bands, paths, estimates["model_used"], estimates[FLAGS])


def _parent_numbers(keys: Table, count: int) -> Ints:
    if "parent" not in keys:
        return np.zeros(count, dtype=np.int64)
    return np.asarray(pd.factorize(keys["parent"], use_na_sentinel=False)[0], dtype=np.int64)


def _coverage_within(panel: Panel, parents: Ints) -> Table:
    """The method fitted to less of the history, and scored on the steps that followed."""
    values, rows = panel.values, []
    for origin in range(values.shape[1] - 1 - CHECKED_STEPS, FEWEST_TO_CHECK - 2, -CHECKED_STEPS)[:CHECKED_ORIGINS]:
        alive = values[:, origin] > 0
        if not alive.any():
            continue
        fit = fit_pooled(History.of(values[alive, : origin + 1], parents[alive]))
        ahead = np.tile(np.arange(1, CHECKED_STEPS + 1), (alive.sum(), 1))
        later = values[alive, origin + 1 : origin + 1 + CHECKED_STEPS]
        errors = np.log(np.where(later > 0, later, np.nan) / values[alive, origin, None]) - fit.growth(ahead)
        widths = [
            fit.half_width(ahead, fit.scale[:, None], special.ndtri(0.5 + level / 200)) for level in CHECKED_LEVELS
        ]
        for step, scored in enumerate(~np.isnan(errors.T)):
            if scored.any():
                error = errors[scored, step]
                inside = (100 * (np.abs(error) <= width[scored, step]).mean() for width in widths)
                rows.append(
                    (panel.timeline.years[origin], step + 1, len(error), 100 * np.abs(np.expm1(-error)).mean(), *inside)
                )
    kinds: dict[str, Any] = {"origin": int, "horizon": int, "cells": int, "mape": float} | {
        f"coverage_{n}": float for n in CHECKED_LEVELS
    }
    return Table.of(
        {name: np.array([row[n] for row in rows], dtype=kind) for n, (name, kind) in enumerate(kinds.items())}
    )
