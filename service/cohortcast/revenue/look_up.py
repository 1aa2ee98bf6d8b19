"""Each place's answer in an edition, worked out once when it is published."""

import math
from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np
import orjson

from cohortcast.core.tidy import FLAGS, YEAR, Table, texts
from cohortcast.files.downloads import json_rows
from cohortcast.models.municipal.boundaries import Change


def whole_persons(figure: float) -> int | None:
    """Halves go up. Null for what is missing, or beyond any count."""
    return math.floor(figure + 0.5) if abs(figure) < 1e18 else None


def place_answers(places: Table, history: Table, levels: Sequence[int], changes: Sequence[Change]) -> Table:
    """The table of `place` and `answer`, a JSON object.

    A place with a history and no forecast gets `retired`, and the `successors` that later took its people.
    """
    key, answers = places.keys[0], {}
    known = history.take(~np.isnan(history["actual"]))
    last = {
        code: (year, figure) for code, year, figure in zip(known[key], known.cells(YEAR), known["actual"], strict=True)
    }
    for code, group in groupby(json_rows(places), lambda row: row[key]):
        rows, (year, figure) = list(group), last.get(code, (None, math.nan))
        answers[code] = {
            "place": code,
            **{label: rows[-1].get(label) for label in ("name", "parent")},
            "last_estimate": whole_persons(figure),
            "last_estimate_year": year,
            "model_used": rows[-1]["model_used"],
            FLAGS: list(dict.fromkeys(flag for row in rows for flag in row[FLAGS])),
            "projections": [_projection(row, levels) for row in rows],
        }
    retired = {code: {"retired": year, "successors": []} for code, (year, _) in last.items() if code not in answers}
    for change in changes:
        if (giver := retired.get(change.giver)) and change.year > giver["retired"] and change.taker in last:
            giver["successors"].append(change.taker)
    answers |= retired
    codes = sorted(answers)
    return Table.of(
        {"place": texts(codes), "answer": texts(orjson.dumps(answers[code]).decode() for code in codes)}, ["place"]
    )


def _projection(row: dict[str, Any], levels: Sequence[int]) -> dict[str, Any]:
    return {
        "year": row[YEAR],
        "population": whole_persons(row["forecast"]),
        "intervals": [
            {"level": n, **{side: whole_persons(row[f"{side}_{n}"]) for side in ("lower", "upper")}} for n in levels
        ],
        "model_population": whole_persons(row["model_forecast"]),
        "override_reason": row["override_reason"],
    }
