"""ARIMA on Wisconsin's 1,850 places: speed against R, statsmodels and statsforecast, and the likelihood reached.

statsforecast's rows need `pip install statsforecast`. That may be in another environment, whose interpreter is then
named by `--peer-python`. With `--statsforecast`, only those rows are measured.
"""

import argparse
import json
import subprocess
import sys
import time
import warnings
from contextlib import ExitStack
from functools import partial

import numpy as np
from statsmodels.tsa.arima.model import ARIMA

from benchmarks.report import median_seconds, r_lines, show
from cohortcast.core.data import Data
from cohortcast.files.limits import Limits
from cohortcast.files.reading import read_upload
from cohortcast.models.catalogue import CATALOGUE
from cohortcast.runs.forecaster import Forecaster
from cohortcast.server.runtime import use_one_thread_for_algebra
from cohortcast_schemas import ArimaOptions, Quantity
from cohortcast_schemas.series import ReadingOptions
from tests.support import postgres, serving
from tests.support.shared import tidy, tidy_bytes

NAME = "places_wisconsin_2000_2019"
MODELS = {"(1,1,1) with drift": ((1, 1, 1), True), "(0,2,1)": ((0, 2, 1), False)}
# For each of statsforecast's models: its arguments, the options that do the same here, and every how many places it is
# given. Its time is scaled up to all places.
STATSFORECAST_ROWS = {
    "(1,1,1) with drift": (
        "ARIMA",
        {"order": (1, 1, 1), "include_drift": True},
        {"order": (1, 1, 1), "constant": True},
        10,
    ),
    "(0,2,1)": ("ARIMA", {"order": (0, 2, 1)}, {"order": (0, 2, 1)}, 10),
    "automatic": ("AutoARIMA", {}, {}, 20),
}
STATSFORECAST_SCRIPT = """
import json, sys, time
import numpy as np
from statsforecast import models

name, arguments, series = json.load(sys.stdin)
model = getattr(models, name)(**arguments)
model.forecast(np.array(series[0]), 3, level=[80, 95])  # loads its code
seconds = []
for values in series:
    began = time.process_time()
    try:
        model.forecast(np.array(values), 3, level=[80, 95])
    except Exception:
        continue
    seconds.append(time.process_time() - began)
print(json.dumps(seconds))
"""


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
        fits.append((fit.params, fit.llf, prediction.conf_int(alpha=0.2), prediction.conf_int(alpha=0.05)))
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


def fit_and_forecast(data, options):
    model = CATALOGUE["arima"]
    parameters = model.fit(data, options, lambda _: None).fit.to_tables()
    return Forecaster(model, parameters, options, seed=0, upstream={}).forecast(3, (80, 95))


def against_statsforecast(series, data, python):
    if subprocess.run([python, "-c", "import statsforecast"], capture_output=True).returncode:
        print("statsforecast is absent, so its rows are skipped.")
        return
    rows = []
    for label, (name, arguments, options, every) in STATSFORECAST_ROWS.items():
        sample = [values.tolist() for values in series[::every]]
        task = json.dumps([name, arguments, sample])
        ended = subprocess.run(
            [python, "-c", STATSFORECAST_SCRIPT], input=task, capture_output=True, text=True, check=True
        )
        seconds = json.loads(ended.stdout)
        theirs = np.mean(seconds) * len(series)
        ours = median_seconds(partial(fit_and_forecast, data, ArimaOptions(**options)), time.process_time)
        rows.append(
            {
                "model": label,
                "cohortcast": ours,
                "statsforecast": theirs,
                "ratio": theirs / ours,
                "its places": len(sample),
                "its failures": len(sample) - len(seconds),
            }
        )
    show("Fitting and forecasting with intervals, CPU seconds for all places", rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--statsforecast", action="store_true")
    parser.add_argument("--peer-python", default=sys.executable)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    people = tidy(NAME).pivot(index="place", columns="year", values="population").dropna(subset=2019)
    series = [row[~np.isnan(row)] for row in people.to_numpy(float)]
    data = Data(
        read_upload(tidy_bytes(NAME), ReadingOptions(), Limits()).table,
        "population",
        {"population": Quantity(kind="persons")},
    )
    against_statsforecast(series, data, arguments.peer_python)
    if not arguments.statsforecast:
        against_r_and_statsmodels(series, data)


def against_r_and_statsmodels(series, data):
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
