"""ARIMA on Wisconsin's 1,850 places: speed against R and statsmodels, and the likelihood reached."""

import time
import warnings
from contextlib import ExitStack

import numpy as np
from statsmodels.tsa.arima.model import ARIMA

from benchmarks.report import median_seconds, r_lines, show
from cohortcast.core.data import Data
from cohortcast.files.limits import Limits
from cohortcast.files.reading import read_upload
from cohortcast.models.catalogue import CATALOGUE
from cohortcast.server.runtime import use_one_thread_for_algebra
from cohortcast_schemas import ArimaOptions, Quantity
from cohortcast_schemas.series import ReadingOptions
from tests.support import postgres, serving
from tests.support.shared import tidy, tidy_bytes

NAME = "places_wisconsin_2000_2019"
MODELS = {"(1,1,1) with drift": ((1, 1, 1), True), "(0,2,1)": ((0, 2, 1), False)}


def r_seconds(series, order, drift):
    call = f"Arima(y, c{order}, include.drift = {str(drift).upper()}, method = 'ML')"
    lines = r_lines("forecast", f"cat(sum(system.time(for (y in series) try({call}, silent = TRUE))[1:2]))", series)
    return lines[0][0] if lines else np.nan


def statsmodels_loop(series, order, drift):
    began = time.perf_counter()
    fits = []
    for values in series:
        fit = ARIMA(values, order=order, trend="t" if drift else "n").fit()
        prediction = fit.get_forecast(3)
        fits.append((fit.params, fit.llf, prediction.conf_int(0.2), prediction.conf_int(0.05)))
    return time.perf_counter() - began, fits


def statsmodels_likelihoods(values, order, drift, raw_fit):
    """Its default start for a level has variance 1e6, which is not diffuse for populations. Differences avoid it."""
    changes = np.diff(values, order[1])
    stationary = {"order": (order[0], 0, order[2]), "trend": "c" if drift else "n"}
    rescaled = ARIMA(changes / changes.std(), **stationary).fit().llf - len(changes) * np.log(changes.std())
    return {
        "fit to standardised differences": rescaled,
        "fit to levels, exact likelihood there": ARIMA(changes, **stationary).loglike(raw_fit[0]),
        "fit to levels, its own approximate figure": raw_fit[1],
    }


def main():
    warnings.simplefilter("ignore")
    people = tidy(NAME).pivot(index="place", columns="year", values="population").dropna(subset=2019)
    series = [row[~np.isnan(row)] for row in people.to_numpy(float)]
    data = Data(
        read_upload(tidy_bytes(NAME), ReadingOptions(), Limits()).table,
        "population",
        {"population": Quantity(kind="persons")},
    )
    fitting = []
    serving_rows = []
    likelihoods = []
    with ExitStack() as stack:
        urls = {"SQLite": None}
        if postgres.binaries():
            urls["Postgres"] = stack.enter_context(postgres.empty_schema(stack.enter_context(postgres.server())))
        services = {name: stack.enter_context(serving.as_command(url)) for name, url in urls.items()}
        for label, (order, drift) in MODELS.items():
            options = ArimaOptions(order=order, constant=drift)
            ours = median_seconds(lambda o=options: CATALOGUE["arima"].fit(data, o, lambda _: None), time.process_time)
            r = r_seconds(series, order, drift)
            fitting.append({"model": label, "cohortcast": ours, "R forecast": r, "ratio": r / ours})

            loop, raw_fits = statsmodels_loop(series, order, drift)
            for database, api in services.items():
                api.upload("places", tidy_bytes(NAME))

                def whole_run(api=api, options=options):
                    run = api.run("arima", "places", horizon=3, options=options.model_dump())
                    assert len(api.rows(run["links"]["forecast"], limit=10_000)) == 3 * len(series)
                    return run

                ours = median_seconds(whole_run)
                serving_rows.append(
                    {
                        "model": label,
                        "database": database,
                        "cohortcast": ours,
                        "statsmodels": loop,
                        "ratio": loop / ours,
                    }
                )

            reached = api.table(whole_run(), "diagnostics").loglik.to_numpy()
            theirs = [statsmodels_likelihoods(y, order, drift, fit) for y, fit in zip(series, raw_fits, strict=True)]
            for kind in theirs[0]:
                gap = reached - [entry[kind] for entry in theirs]
                likelihoods.append(
                    {
                        "model": label,
                        "statsmodels": kind,
                        "not below, %": 100 * np.mean(gap >= -0.01),
                        "above, %": 100 * np.mean(gap > 0.01),
                        "no likelihood, %": 100 * np.mean(np.isnan(gap)),
                    }
                )
    show("Fitting with diagnostics, CPU seconds", fitting)
    show("Fit, store and download over HTTP, seconds", serving_rows)
    show("Log-likelihood, with a margin of 0.01", likelihoods, 1)


if __name__ == "__main__":
    use_one_thread_for_algebra()
    main()
