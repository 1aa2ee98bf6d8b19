"""`pca_var`: Bozik and Bell's principal components of log relative rates."""

import numpy as np

from cohortcast.core.errors import Invalid, counted
from cohortcast.core.keyed_tables import unlabelled, with_ages
from cohortcast.core.tidy import Table
from cohortcast.models.ages.surfaces import Surface
from cohortcast.models.fertility.fertility_model import FertilityModel, Shape, age_weights, unusual_years
from cohortcast.models.fertility.var import choose_terms, without_unusual_years
from cohortcast.stats.arrays import Bools, Floats
from cohortcast_schemas import PcaVarOptions

USUAL_COMPONENTS, USUAL_LAGS = 4, 2
COMPARED_COMPONENTS = (4, 8, 12)
SPARE_EQUATIONS = 2
# (equation, lag, variable), where 0 is log TFR and j is score j. The paper's row for score 3 is illegible in the
# copy at hand, and is taken to hold its own lag alone.
PAPER_TERMS = [
    *[(0, 1, 0), (0, 3, 0)],
    (1, 1, 1),
    *[(2, 1, 0), (2, 1, 1), (2, 1, 2), (2, 2, 2)],
    (3, 1, 3),
    *[(4, 1, 0), (4, 1, 3), (4, 1, 4)],
]


class PcaVar(FertilityModel[PcaVarOptions]):
    name = "pca_var"
    summary = "Fertility rates by age from a few principal components, forecast together with the TFR."
    source = "Bozik and Bell (1987), Forecasting Age Specific Fertility Using Principal Components."
    example = {"series": "example-fertility", "inputs": {"population": "example-population"}, "horizon": 10}
    options_type = PcaVarOptions

    def settle_shape(self, surfaces: list[Surface], options: PcaVarOptions) -> PcaVarOptions:
        years = min(int((~unusual_years(surface, options)).sum()) for surface in surfaces)
        ages, listed = min(len(surface.values) for surface in surfaces), _listed_terms(options)
        named = max((max(equation, variable) for equation, _, variable in listed or []), default=0)
        longest = max((lag for _, lag, _ in listed or []), default=1)

        def years_needed(components: int, lags: int) -> int:
            equations = [equation for equation, _, _ in listed or []]
            terms = (components + 1) * lags if listed is None else max(map(equations.count, equations), default=0)
            return 1 + lags + terms + (components + SPARE_EQUATIONS if options.joint else SPARE_EQUATIONS)

        usual_fits = listed is None and years_needed(options.components or USUAL_COMPONENTS, USUAL_LAGS) <= years
        lags = options.lags or (USUAL_LAGS if usual_fits else longest)
        fitting = [size for size in range(1, min(ages, 13)) if years_needed(size, lags) <= years]
        components = options.components or max(named, min(USUAL_COMPONENTS, max(fitting, default=1)))
        if named > components or longest > lags:
            raise Invalid(
                "unsuitable_options",
                f"These restrictions need {counted(named, 'component')} and {counted(longest, 'lag')}, or more. "
                'Raise `components` and `lags`, or set "restrictions": "auto".',
            )
        if components >= ages:
            raise Invalid("too_few_ages", f"{ages} ages allow {ages - 1} components at most. Lower `components`.")
        if components not in fitting:
            with_one_lag = [size for size in range(1, components + 1) if years_needed(size, 1) <= years]
            would_fit = (
                f"These years fit {counted(max(with_one_lag), 'component')} with 1 lag"
                if with_one_lag and listed is None
                else 'Add years, or set "restrictions": "auto" with fewer components'
            )
            raise Invalid(
                "too_few_years",
                f"Too few years: a VAR of {counted(components, 'component')} and {counted(lags, 'lag')} needs "
                f"{years_needed(components, lags)}, and {years} were found. {would_fit}.",
            )
        return options.model_copy(update={"components": components, "lags": lags})

    def fit_shape(self, surface: Surface, log_shares: Floats, options: PcaVarOptions) -> Shape:
        assert options.components is not None
        roots = np.sqrt(age_weights(surface, options))[:, None]
        vectors = np.linalg.svd((roots * log_shares)[:, surface.has_data], full_matrices=False)[0]
        vectors *= np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(vectors.shape[1])])
        # The eigenvectors belong to the weighted data, so the loadings undo the weights.
        loadings, scores = vectors / roots, vectors.T @ (roots * log_shares)
        used = range(options.components)
        return Shape(
            indexes={f"score{j + 1}": scores[j] for j in used},
            fitted=loadings[:, used] @ scores[used],
            by_age={f"loading{j + 1}": loadings[:, j] for j in used},
            diagnostics={"approximation": _approximation(surface, log_shares, loadings, scores, options)},
        )

    def free_terms(self, levels: Floats, options: PcaVarOptions) -> Bools:
        assert options.lags is not None
        if options.restrictions == "auto":
            return choose_terms(levels, options.lags)
        free = np.full((levels.shape[1], options.lags, levels.shape[1]), options.restrictions == "none")
        for equation, lag, variable in _listed_terms(options) or []:
            free[equation, lag - 1, variable] = True
        return free

    def log_shares(self, by_age: Table, indexes: Floats, options: PcaVarOptions) -> Floats:
        return np.asarray(np.column_stack([by_age[f"loading{j + 1}"] for j in range(len(indexes))]) @ indexes)


def _listed_terms(options: PcaVarOptions) -> list[tuple[int, int, int]] | None:
    def number(name: str) -> int:
        return 0 if name == "log_tfr" else int(name.removeprefix("score"))

    if isinstance(options.restrictions, list):
        return [(number(term.equation), term.lag, number(term.variable)) for term in options.restrictions]
    return PAPER_TERMS if options.restrictions == "paper" else None


def _approximation(
    surface: Surface, log_shares: Floats, loadings: Floats, scores: Floats, options: PcaVarOptions
) -> Table:
    """The paper's Table 1: each age's error of approximation, against that of forecasting it a year ahead."""
    unusual = unusual_years(surface, options)
    sizes = np.array(sorted(size for size in {options.components or 1, *COMPARED_COMPONENTS} if size <= len(scores)))
    errors = np.column_stack(
        [np.sqrt(((log_shares - loadings[:, :size] @ scores[:size])[:, ~unusual] ** 2).mean(axis=1)) for size in sizes]
    )
    lags = np.ones(2 if (~unusual).sum() >= 10 else 1, dtype=bool)
    univariate = np.array([without_unusual_years(shares, unusual, lags)[1] for shares in log_shares])[:, None]
    ages = with_ages(unlabelled(surface.key), surface.groups.labels[surface.modelled])
    ratios = errors / np.where(univariate > 1e-12, univariate, np.nan)
    columns = {"components": sizes, "error": errors, "univariate_error": univariate, "ratio": ratios}
    rows = ages.take(np.repeat(np.arange(len(ages)), len(sizes)))
    return rows.beside({name: np.broadcast_to(column, errors.shape).ravel() for name, column in columns.items()})
