"""Works out each place's answer to a look-up, once, when an edition is published."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple, Self

import numpy as np
import orjson

from cohortcast.core.forecast_tables import FORECAST
from cohortcast.core.tidy import FLAGS, YEAR, Table, texts
from cohortcast.files.downloads import json_rows
from cohortcast.models.municipal.boundaries import Change, stated_changes
from cohortcast.revenue.eligibility import first_table
from cohortcast.revenue.published_places import PublishedPlaces
from cohortcast.runs.fitted_run import FittedRun
from cohortcast_schemas import MunicipalCohortOptions

LARGEST_COUNT = 1e18  # Chosen: below the largest 64-bit integer, which is the most that the answer can hold

Json = dict[str, Any]


class LastEstimate(NamedTuple):
    """Holds a place's latest figure before the forecast."""

    year: int | None
    people: float


NO_ESTIMATE = LastEstimate(year=None, people=math.nan)


@dataclass(frozen=True)
class PlaceHistory:
    """Holds what a look-up tells of the past."""

    last_estimates: Mapping[str, LastEstimate]  # by code, the retired places' too
    changes: Sequence[Change]

    @classmethod
    def of(cls, run: FittedRun) -> Self:
        """Read it from the rows that a run of places was fitted to."""
        name = first_table(run)
        history = run.history[name]
        latest = history.take(~np.isnan(history["actual"])).last_rows()
        codes = latest[run.forecasts[name].keys[0]]
        estimates = map(LastEstimate, latest[YEAR].tolist(), latest["actual"].tolist())
        return cls(last_estimates=dict(zip(codes, estimates, strict=True)), changes=stated_changes(run.data).changes)


def whole_persons(figure: float) -> int | None:
    """Round a figure, with halves going up. One that is missing, or beyond any count, gives None."""
    if not abs(figure) < LARGEST_COUNT:
        return None
    return math.floor(figure + 0.5)


def place_answers(places: PublishedPlaces, history: PlaceHistory, indicators: Table | None) -> Table:
    """Make the table of `place` and `answer`, which is a JSON object. A run by age has published `indicators`.

    A place with a history and no forecast gets `retired`, and the `successors` that later took its people.
    """
    key = places.table.keys[0]
    answers = {}
    for code, rows in groupby(json_rows(places.table), lambda row: row[key]):
        last_estimate = history.last_estimates.get(code, NO_ESTIMATE)
        answer = _answer(code, list(rows), last_estimate, places.request.levels)
        if indicators is not None:
            bands_by_year = _age_bands(code, places, indicators)
            for projection in answer["projections"]:
                projection["age_bands"] = bands_by_year[projection["year"]]
        answers[code] = orjson.dumps(answer).decode()
    for code, answer in _retired_answers(history, published=answers).items():
        answers[code] = orjson.dumps(answer).decode()

    codes = sorted(answers)
    return Table.of({"place": texts(codes), "answer": texts(answers[code] for code in codes)}, keys=["place"])


def _answer(code: str, rows: Sequence[Json], last_estimate: LastEstimate, levels: Sequence[int]) -> Json:
    """Write the fields of `PublishedPlace` that do not depend on the edition's name or number."""
    last_row = rows[-1]
    return {
        "place": code,
        "name": last_row.get("name"),
        "parent": last_row.get("parent"),
        "last_estimate": whole_persons(last_estimate.people),
        "last_estimate_year": last_estimate.year,
        "model_used": last_row["model_used"],
        FLAGS: list(dict.fromkeys(flag for row in rows for flag in row[FLAGS])),
        "projections": [_projection(row, levels) for row in rows],
    }


def _age_bands(code: str, places: PublishedPlaces, indicators: Table) -> dict[int, list[Json]]:
    """Write one place's bands for each year, the youngest first. Each place has as many rows of `indicators`."""
    options = places.request.options
    assert isinstance(options, MunicipalCohortOptions)
    row_of = places.overlay.grid.row_of
    rows_per_place = len(indicators) // len(row_of)
    start = row_of[code] * rows_per_place
    bands: dict[int, list[Json]] = {year: [] for year in places.years.tolist()}
    for row in json_rows(indicators.take(slice(start, start + rows_per_place))):
        name = row["indicator"]
        if name in options.age_bands:
            first, last = options.age_bands[name]
            figures = {"population": whole_persons(row[FORECAST]), "intervals": _intervals(row, places.request.levels)}
            bands[row[YEAR]].append({"name": name, "first": first, "last": last, **figures})
    return {year: sorted(of_year, key=lambda band: band["first"]) for year, of_year in bands.items()}


def _intervals(row: Json, levels: Sequence[int]) -> list[Json]:
    return [
        {"level": level, "lower": whole_persons(row[f"lower_{level}"]), "upper": whole_persons(row[f"upper_{level}"])}
        for level in levels
    ]


def _projection(row: Json, levels: Sequence[int]) -> Json:
    return {
        "year": row[YEAR],
        "population": whole_persons(row[FORECAST]),
        "intervals": _intervals(row, levels),
        "model_population": whole_persons(row["model_forecast"]),
        "override_reason": row["override_reason"],
    }


def _retired_answers(history: PlaceHistory, published: Collection[str]) -> dict[str, Json]:
    retired: dict[str, Json] = {
        code: {"retired": estimate.year, "successors": []}
        for code, estimate in history.last_estimates.items()
        if code not in published
    }
    for change in history.changes:
        giver = retired.get(change.giver)
        if giver is not None and change.year > giver["retired"] and change.taker in history.last_estimates:
            giver["successors"].append(change.taker)
    return retired
