"""Carry out recorded requests over HTTP, and reduce the tables that they give to a few figures.

A case is a dictionary with one of `run`, `backtest`, `edition` or `allocation`, which holds the request. Where a
request needs another's result, it gives that case's id in place of a run's id.
"""

import copy
import hashlib
import io
import json
import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow.parquet

from tests.support.client import succeeded

SAMPLED_ROWS = 8
PERIODS = 3
BOUND = re.compile(r"(lower|upper)_\d+")
MONEY = re.compile(r"amount|(lower|upper)_\d+")
# Sentences may be reworded, as messages may.
SENTENCES = {"generation_note"}
GOLDEN_RATIO = (1 + 5**0.5) / 2

TOLERANCE = 1e-9
# These magnify the last bit, in which processors differ. Each limit is some ten times the largest change in any cell
# when NumPy, OpenBLAS, numba and the C library were denied AVX2 and FMA.
LOOSER_TOLERANCES = {
    "brass": 1e-6,  # takes derivatives by finite differences
    "pca_var": 1e-8,  # so does this
    "fertility_curve": 1e-4,  # and this fits its curves by a search that stops near the minimum
}
# A residual that should be 0 holds rounding errors alone.
ROUNDING = 1e-12
# By model, the options whose default has changed since some release.
CHANGED_DEFAULTS = {"arima": ["intervals"], "municipal_pooled": ["intervals"]}


@dataclass(frozen=True)
class Result:
    tables: dict[str, pd.DataFrame]
    warnings: list[dict]
    options: dict = field(default_factory=dict)


class Player:
    """Uploads each series and makes each request once, when a case first needs it."""

    def __init__(self, api, series, cases):
        self.api = api
        self.series = series
        self.cases = cases
        self.uploaded = set()
        self.answers = {}

    def result(self, case_id):
        case = self.cases[case_id]
        answer = self.answer(case_id)
        tables = {}
        for name, (address, query) in self.addresses(case, answer).items():
            tables[name] = download(self.api, address, **query)
        if "allocation" in case:
            tables["allocation"] = allocation_table(answer)
        return Result(tables, answer["warnings"], answer.get("options", {}))

    def addresses(self, case, answer):
        found = {}
        if "run" in case:
            for section, names in answer["tables"].items():
                for name in names:
                    found[f"{section}/{name}"] = (answer["links"][section], {"table": name})
            if "read_again" in case:
                for name in answer["tables"]["forecast"]:
                    found[f"again/{name}"] = (answer["links"]["forecast"], {"table": name, **case["read_again"]})
        if "backtest" in case:
            scores = answer["links"]["scores"]
            found["cells"] = (answer["links"]["cells"], {})
            found["left_out"] = (answer["links"]["cells"], {"table": "left_out"})
            found["scores"] = (scores, {})
            found["scores_by_horizon"] = (scores, {"by": "horizon"})
            found["deviations"] = (scores, {"table": "deviations"})
            found["ranks"] = (scores, {"table": "ranks"})
        if "edition" in case:
            run = self.answer(case["edition"]["run"])
            for name in run["tables"]["forecast"]:
                found[f"forecast/{name}"] = (f"/v1/publications/{answer['name']}/forecast", {"table": name})
        return found

    def answer(self, case_id):
        if case_id not in self.answers:
            self.answers[case_id] = self.send(case_id)
        return self.answers[case_id]

    def send(self, case_id):
        case = self.cases[case_id]
        if "edition" in case:
            body = case["edition"] | {"run": self.answer(case["edition"]["run"])["id"]}
            return succeeded(self.api.put(f"/v1/publications/{case_id}", json=body)).json()
        if "allocation" in case:
            edition = self.answer(case["of"])
            address = f"/v1/publications/{edition['name']}/allocations"
            return succeeded(self.api.post(address, json=case["allocation"])).json()
        answer = self.submit(case_id, wait=600)
        assert answer["status"] == "succeeded", answer["error"]
        return answer

    def submit(self, case_id, wait):
        case = self.cases[case_id]
        kind = "run" if "run" in case else "backtest"
        response = self.api.post(f"/v1/{kind}s", params={"wait": wait}, json=self.prepare(case[kind]))
        return succeeded(response).json()

    def prepare(self, request):
        """Upload the request's series, and put runs' ids in place of cases' ids."""
        self.upload(request["series"])
        inputs = {}
        for role, given in request.get("inputs", {}).items():
            if isinstance(given, str):
                self.upload(given)
                inputs[role] = given
            elif "series" in given:
                self.upload(given["series"])
                inputs[role] = given
            else:
                inputs[role] = given | {"run": self.answer(given["run"])["id"]}
        return request | {"inputs": inputs}

    def upload(self, name):
        if name not in self.uploaded:
            series = self.series[name]
            self.api.upload(name, series["csv"], **series["parameters"])
            self.uploaded.add(name)


def cases_as_stored(record):
    """A record's cases, with the value that its release stored for each option whose default has changed since."""
    cases = copy.deepcopy(record["cases"])
    for case_id, case in cases.items():
        if "run" in case:
            stored = record["results"][case_id]["options"]
            pinned = {name: stored[name] for name in CHANGED_DEFAULTS.get(case["run"]["model"], [])}
            case["run"]["options"] = pinned | case["run"].get("options", {})
        for candidate in case.get("backtest", {}).get("candidates", []):
            options = candidate.get("options", {})
            if "intervals" in CHANGED_DEFAULTS.get(candidate["model"], []) and "preset" not in options:
                candidate["options"] = {"intervals": "full"} | options
    return cases


def tolerance(*models):
    """The relative tolerance for figures that rest on these models."""
    return max(LOOSER_TOLERANCES.get(model, TOLERANCE) for model in models)


def download(api, address, **query):
    """A whole table, with every bit of its numbers."""
    content = succeeded(api.get(address, params=query | {"format": "parquet"})).content
    return pyarrow.parquet.ParquetFile(io.BytesIO(content)).read(use_threads=False).to_pandas()


def allocation_table(allocation):
    table = pd.DataFrame(allocation["rows"])
    return table.astype({name: float for name in table if MONEY.fullmatch(name)})


def summarise(table, columns):
    """Some rows in full, and enough about the others that a change in any of them shows."""
    # Evenly spread rows could all fall in one year of a panel. Multiples of the golden ratio fall in no pattern.
    spread = np.arange(len(table)) * GOLDEN_RATIO % 1
    sample = np.arange(len(table))
    if len(table) > SAMPLED_ROWS:
        sample = np.unique([*(spread[: SAMPLED_ROWS - 1] * len(table)).astype(int), len(table) - 1])
    period = periods(table)
    summaries = {}
    for name in columns:
        column = table[name]
        if column.isna().all():
            summaries[name] = {"missing": len(table)}
        elif pd.api.types.is_numeric_dtype(column):
            numbers = column.to_numpy(dtype=float, na_value=np.nan)
            summaries[name] = summarise_numbers(numbers, sample, period, weights=1 + spread)
        else:
            summaries[name] = summarise_texts(column)
    return {"rows": len(table), "columns": summaries}


def periods(table):
    """Each row's third of the years, so that the far end of a forecast has a sum of its own."""
    if "year" not in table or table.empty:
        return np.zeros(len(table), dtype=int)
    years, position = np.unique(table["year"], return_inverse=True)
    return position * PERIODS // len(years)


def summarise_numbers(numbers, sample, period, weights):
    """The weights differ from row to row, so that figures which change places change the sums."""
    finite = np.isfinite(numbers)
    summary = {
        "missing": int((~finite).sum()),
        "sample": [float(numbers[row]) if finite[row] else None for row in sample],
    }
    if len(sample) < len(numbers):
        sizes = np.where(finite, np.abs(numbers), 0)
        summary["sums"] = np.bincount(period, weights * sizes).tolist()
    return summary


def summarise_texts(column):
    texts = [cell if isinstance(cell, str) else str(cell) for cell in column.astype(object).fillna("")]
    return {
        "first_values": list(dict.fromkeys(texts))[:SAMPLED_ROWS],
        "sha256": hashlib.sha256(json.dumps(texts).encode()).hexdigest()[:16],
    }


def promised_columns(case, name, table):
    """The columns that later releases are held to."""
    columns = [column for column in table if column not in SENTENCES]
    if not case.get("central_only"):
        return columns
    if not name.startswith("forecast/"):
        return []
    return [column for column in columns if not BOUND.fullmatch(column)]
