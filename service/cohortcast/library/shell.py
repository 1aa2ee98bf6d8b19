"""What `cohortcast forecast` does: from a file to a forecast, with no server."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from inspect import signature
from pathlib import Path
from typing import Any

import orjson

from cohortcast import __version__
from cohortcast.core.errors import Invalid, listing
from cohortcast.core.tidy import Table
from cohortcast.files import downloads
from cohortcast.library.runs import Run, fit, forecast_rows
from cohortcast.library.series import read
from cohortcast.runs.fitted_run import choose_table

FILE_ENDINGS = (".csv", ".xlsx", ".parquet")
FURTHER_FIELDS = [name for name in signature(fit).parameters if name not in ("series", "model", "horizon", "inputs")]


@dataclass(frozen=True)
class FileForecast:
    """One table of a run on a file."""

    run: Run
    name: str
    table: Table
    provenance: Mapping[str, Any]

    def as_file(self, ending: str) -> Iterable[bytes]:
        """Write the table as the download of that kind would be."""
        if ending == ".xlsx":
            return [downloads.xlsx_file(self.table, self.name, self.provenance)]
        if ending == ".parquet":
            return [downloads.parquet_file(self.table, self.provenance)]
        return downloads.csv_chunks(self.table)


def forecast_file(
    file: Path,
    model: str,
    *,
    horizon: int | None,
    table: str | None,
    reading: Sequence[str],
    inputs: Sequence[str],
    request: str | None,
) -> FileForecast:
    """Read a file, fit a model, and take one forecast table. The keyword arguments are the command's options."""
    fields = _further_fields(request)
    parameters: dict[str, Any] = {}
    for name, values in _assignments(reading, "--read").items():
        parameters[name] = values[0] if len(values) == 1 else values
    input_files = {role: paths[-1] for role, paths in _assignments(inputs, "--input").items()}

    series = read(file, **parameters)
    run = fit(series, model, horizon=horizon, inputs=input_files, **fields)
    name = choose_table(table, run.tables.forecast, "forecast")
    provenance = {
        "model": model,
        "file": file.name,
        "content_hash": series.attrs["content_hash"],
        "reading": parameters,
        "inputs": {role: Path(path).name for role, path in input_files.items()},
        **fields,
        "options": run.options,
        "table": name,
        "warnings": [warning.message for warning in run.warnings],
        "service_version": __version__,
        "result_hash": run.result_hash,
    }
    return FileForecast(run, name, forecast_rows(run, name, None, None, {}), provenance)


def file_ending(output: Path | None) -> str:
    """Tell the kind of file to write from its name. Standard output gets CSV."""
    if output is None:
        return ".csv"
    if output.suffix.lower() not in FILE_ENDINGS:
        raise Invalid("invalid_parameter", f"{output.name} is of no known kind. End it in: {listing(FILE_ENDINGS)}.")
    return output.suffix.lower()


def _assignments(given: Sequence[str], option: str) -> dict[str, list[str]]:
    by_name: dict[str, list[str]] = {}
    for assignment in given:
        name, equals, value = assignment.partition("=")
        if not (name and equals):
            raise Invalid(
                "invalid_parameter", f"{option} {assignment} lacks an equals sign. Write {option} NAME=VALUE."
            )
        by_name.setdefault(name, []).append(value)
    return by_name


def _further_fields(request: str | None) -> dict[str, Any]:
    try:
        fields = orjson.loads(request or "{}")
    except orjson.JSONDecodeError:
        fields = None
    if not isinstance(fields, dict):
        raise Invalid("not_json", """--request must be a JSON object, as in --request '{"to_year": 2019}'.""")
    if unknown := [name for name in fields if name not in FURTHER_FIELDS]:
        raise Invalid(
            "invalid_request",
            f"--request cannot hold {listing(unknown)}. It takes: {listing(FURTHER_FIELDS)}. The model, the horizon "
            "and the inputs have options of their own.",
        )
    return fields
