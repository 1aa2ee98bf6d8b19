"""The models by age: accuracy out of sample, the fit of the fertility curves, and the Poisson fit against gnm."""

import time

import numpy as np

from benchmarks import ages
from benchmarks.report import median_seconds, r_lines, show
from cohortcast.core.data import Data
from cohortcast.core.quantities import settle_quantities
from cohortcast.files.limits import Limits
from cohortcast.files.reading import read_upload
from cohortcast.models.catalogue import CATALOGUE
from cohortcast.server.runtime import use_one_thread_for_algebra
from cohortcast_schemas import LeeCarterOptions
from cohortcast_schemas.series import ReadingOptions
from tests.support import serving
from tests.support.shared import tidy_bytes

MORTALITY = [
    ("lee_carter", {}),
    ("lee_carter", {"recent_trend": True}),
    ("lee_carter", {"coherent": True}),
    ("lee_carter", {"preset": "paper"}),
    ("brass", {}),
]
FERTILITY = [
    ("pca_var", {}),
    ("pca_var", {"preset": "paper"}),
    ("pca_var", {"preset": "paper", "joint": False}),
    ("fertility_curve", {}),
    ("fertility_curve", {"curve": "double_exponential"}),
    ("constant", {}),
]
GNM = """d <- data.frame(age = factor(series[[1]]), year = factor(series[[2]]), deaths = series[[3]], e = series[[4]])
set.seed(1)
spent <- system.time(fit <- gnm(deaths ~ Mult(age, year), eliminate = age, offset = log(e), family = poisson,
                                data = d, verbose = FALSE))
cat(sum(spent[1:2]), format(deviance(fit), digits = 12))"""


def accuracy(api):
    for score, methods, case_sets in (
        (
            ages.score_mortality,
            MORTALITY,
            {"Mortality": ages.MORTALITY, "Mortality, later cases": ages.LATER_MORTALITY},
        ),
        (
            ages.score_fertility,
            FERTILITY,
            {"Fertility": ages.FERTILITY, "Fertility, later cases": ages.LATER_FERTILITY},
        ),
    ):
        for title, cases in case_sets.items():
            usable = [(m, o) for m, o in methods if not ("coherent" in o and "england_wales_male" in cases)]
            show(title, [{"model": m, "options": str(o), **score(api, m, o, cases)} for m, o in usable], 4)


def curves(api):
    api.upload("heuser", tidy_bytes("usa_heuser_asfr"))
    rows = []
    for model, options in [
        ("pca_var", {}),
        *(("fertility_curve", {"curve": c}) for c in ("gamma", "double_exponential")),
    ]:
        common = {"preset": "paper", "ages": [14, 46], "indicator_years": list(range(1942, 1948))}
        fit = api.table(api.run(model, "heuser", from_year=1921, options=common | options), "diagnostics").iloc[0]
        rows.append({"fit": options.get("curve", "4 components"), **(1000 * fit[["rate_rmse", "weighted_rate_rmse"]])})
    show("Heuser's rates, 1921-1980: misfit per 1,000 women", rows)


def poisson_speed():
    table = read_upload(tidy_bytes("england_wales_male_mortality"), ReadingOptions(), Limits()).table
    data = Data(table, "deaths", settle_quantities(table.values, None))
    model = CATALOGUE["lee_carter"]
    options = model.check(data, LeeCarterOptions(method="poisson"))
    ours = median_seconds(lambda: model.fit(data, options, lambda _: None), time.process_time)
    deviance = model.fit(data, options, lambda _: None).diagnostics["fit"]["deviance"][0]
    [[theirs, their_deviance]] = r_lines("gnm", GNM, [table[c] for c in ("age", "year", "deaths", "exposure")]) or [
        [np.nan] * 2
    ]
    row = {"cohortcast": ours, "gnm": theirs, "ratio": theirs / ours, "deviance": deviance, "gnm's": their_deviance}
    show("Poisson Lee-Carter, ages 0-100, CPU seconds", [row])


if __name__ == "__main__":
    use_one_thread_for_algebra()
    poisson_speed()
    with serving.in_process() as client:
        accuracy(client)
        curves(client)
