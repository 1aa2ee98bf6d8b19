"""Read a file or a DataFrame as a series. A frame carries its description in `attrs`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, Literal, TypedDict, Unpack

import numpy as np
import pandas as pd

from cohortcast.core.errors import Invalid, listing
from cohortcast.core.notices import notice
from cohortcast.core.quantities import stated_quantities
from cohortcast.core.series import Series, SeriesDescription
from cohortcast.core.tidy import YEAR, Table, all_rows
from cohortcast.core.units import scale_of
from cohortcast.files.description import MEANING_OF_FIGURES, describe_upload
from cohortcast.files.limits import Limits
from cohortcast.files.reading import Upload, read_upload
from cohortcast.library.arguments import as_list, validated
from cohortcast.library.frames import as_file, as_frame
from cohortcast_schemas import Notice
from cohortcast_schemas.series import Description, ReadingOptions

Readable = pd.DataFrame | str | PathLike[str] | bytes
Names = str | Sequence[str]
# `column:value`, several of those, or a mapping from columns to values.
Pairs = Names | Mapping[str, Any]

# These describe the rows, and a run has warnings of its own for them. Any other warning of reading tells of a guess.
ABOUT_THE_ROWS = ("gaps", "ended_early", "missing_values", "totals", "places_overlap")
# In `attrs`, beside the description.
HAS_NO_TOTALS = "has_no_totals"
UNIT_AS_READ = "unit_as_read"


class ReadingParameters(TypedDict, total=False):
    """The parameters of an upload."""

    unit: str
    reference_date: str
    open_age: int
    period_years: int
    source: str
    note: str
    quantity: Pairs
    rename: Pairs
    time: str
    keys: Names
    labels: Names
    values: Names
    recode: Names | Mapping[str, Mapping[Any, Any]]
    where: Pairs
    where_not: Pairs
    drop: Names
    set: Pairs
    totals: Pairs
    sheet: str
    range: str
    encoding: str
    decimal: Literal[".", ","]


def read(file: Readable, /, **parameters: Unpack[ReadingParameters]) -> pd.DataFrame:
    """Read any file that an upload takes, or a DataFrame, into a tidy DataFrame.

    `file` is a path, the bytes of a file, or a DataFrame, and the parameters are those of an upload. The frame's
    `attrs` hold what an upload answers, such as `quantities`, `totals`, `reading` and `warnings`.
    """
    series = series_from("series", file, parameters)
    frame = as_frame(all_rows(series.rows))
    frame.attrs.update(series.description.model_dump(mode="json"))
    frame.attrs[UNIT_AS_READ] = series.description.unit
    if as_list(parameters.get("totals")) == ["none"]:
        frame.attrs[HAS_NO_TOTALS] = True
    return frame


def series_from(name: str, file: Readable, parameters: Mapping[str, Any]) -> Series:
    """Read a file or a frame by the rules of an upload."""
    described = {field: value for field, value in parameters.items() if field in Description.model_fields}
    reading = {field: _as_parameter(field, value) for field, value in parameters.items() if field not in described}
    options = validated(ReadingOptions.model_validate, reading)
    if isinstance(file, pd.DataFrame):
        return _series_from_frame(name, file, options, described)
    if not isinstance(file, str | PathLike | bytes):
        raise Invalid("invalid_request", f"The {name} is a {type(file).__name__}. Give a DataFrame, or a file's path.")

    content = file if isinstance(file, bytes) else Path(file).read_bytes()
    upload = read_upload(content, options, Limits())
    return Series(
        name, describe_upload(upload, options, validated(Description.model_validate, described)), upload.table
    )


def guesses_in(series: Series) -> list[Notice]:
    """Give the warnings of reading that a run must repeat, since in Python no upload's answer shows them."""
    return [warning for warning in series.description.warnings if warning.code not in ABOUT_THE_ROWS]


def _as_parameter(field: str, value: Any) -> Any:
    """Write a repeatable parameter as its list of texts."""
    declared = ReadingOptions.model_fields.get(field)
    if value is None or declared is None or declared.default != []:
        return value
    if isinstance(value, Mapping):
        return [f"{column}:{each}" for column, wanted in value.items() for each in _as_values(wanted)]
    return as_list(value)


def _as_values(wanted: Any) -> list[Any]:
    """List what a parameter says of one column. A mapping is one of `recode`, from old values to new ones."""
    if isinstance(wanted, Mapping):
        return [f"{old}:{new}" for old, new in wanted.items()]
    return as_list(wanted)


def _series_from_frame(name: str, frame: pd.DataFrame, options: ReadingOptions, described: Mapping[str, Any]) -> Series:
    """Read a frame again, since it may have been changed. What `read` had settled about it still holds."""
    before = _description_in(frame)
    in_attrs = {field: frame.attrs.get(field) for field in MEANING_OF_FIGURES}
    stated = validated(Description.model_validate, in_attrs | dict(described))
    if before is None:
        upload = read_upload(as_file(frame), options, Limits())
        description = describe_upload(upload, options, stated)
        if "unit" not in described and scale_of(stated.unit) != 1:
            description.warnings += _scale_carried(name, description, _scaled_columns(description))
        return Series(name, description, upload.table)

    upload = _read_again(frame, options, before)
    if frame.attrs.get(HAS_NO_TOTALS) and not options.totals:
        options = options.model_copy(update={"totals": ["none"]})
    description = describe_upload(upload, options, stated, before, continues=True)

    description.reading.renamed = before.reading.renamed | description.reading.renamed
    restates_scale = "unit" in described or bool(options.quantity)
    description.warnings = _warnings_that_hold(before.warnings, description.warnings, restates_scale)
    if description.content_hash != before.content_hash and scale_of(described.get("unit")) == 1:
        restated = stated_quantities(options.quantity, description.values, description.reading.renamed)
        carried = [column for column in _scaled_columns(description) if column not in restated]
        description.warnings += _scale_carried(name, description, carried)
        if not restates_scale:
            description.warnings += _scale_lost(name, before, description)
    return Series(name, description, upload.table)


def _read_again(frame: pd.DataFrame, options: ReadingOptions, before: SeriesDescription) -> Upload:
    """Read a frame in its earlier spellings. Its columns keep their roles, unless they or the options changed."""
    has_same_columns = set(frame.columns) == {*before.keys, *before.labels, YEAR, *before.values}
    like = None
    if has_same_columns and not options.model_fields_set:
        like = _empty_table(before)
    upload = read_upload(as_file(frame), options, Limits(), like, before.reading.spellings)
    return replace(upload, added_keys={key: set(upload.table[key]) for key in upload.table.keys})


def _warnings_that_hold(earlier: list[Notice], latest: list[Notice], restates_scale: bool) -> list[Notice]:
    """Give the first reading's guesses, and then what the latest reading adds to them."""
    settled = set(ABOUT_THE_ROWS)
    if restates_scale:
        settled.add("scale_carried")
    earlier_guesses = [warning for warning in earlier if warning.code not in settled]
    fresh = [warning for warning in latest if warning not in earlier_guesses]
    return earlier_guesses + [warning for warning in fresh if warning.code != "scale_changed"]


def _description_in(frame: pd.DataFrame) -> SeriesDescription | None:
    if not {"content_hash", "quantities"} <= frame.attrs.keys():
        return None
    as_read = {**frame.attrs, "unit": frame.attrs.get(UNIT_AS_READ)}
    return validated(lambda _: SeriesDescription.model_validate(as_read), {})


def _empty_table(described: SeriesDescription) -> Table:
    columns: dict[str, Any] = {name: np.array([], dtype=object) for name in (*described.keys, *described.labels)}
    columns[YEAR] = np.array([], dtype=np.int64)
    columns |= {name: np.array([]) for name in described.values}
    return Table.of(columns, described.keys, described.labels)


def _scaled_columns(description: SeriesDescription) -> list[str]:
    return [column for column, quantity in description.quantities.items() if quantity.scale != 1]


def _scale_carried(name: str, description: SeriesDescription, columns: list[str]) -> list[Notice]:
    """Warn that a scale still applies. pandas keeps `attrs` when a column is multiplied, as when rows are chosen."""
    if not columns:
        return []
    quantity = description.quantities[columns[0]]
    message = (
        f"The {name} may have been changed since it got its scale, and {listing(columns)} is still taken to have the "
        f"scale {quantity.scale:,}. If you converted it, say so: "
        f'cohortcast.read(frame, quantity="{columns[0]}:{quantity.kind}:1").'
    )
    return [notice("scale_carried", message)]


def _scale_lost(name: str, before: SeriesDescription, description: SeriesDescription) -> list[Notice]:
    """Warn of a new column with no scale where one with a scale has gone, since it may be that one renamed."""
    gone = [column for column in _scaled_columns(before) if column not in description.values]
    new = [column for column in description.values if column not in (*before.values, *_scaled_columns(description))]
    if not gone or not new:
        return []
    message = (
        f"The {name} had {gone[0]} in the scale {before.quantities[gone[0]].scale:,}, and now has {listing(new)}, "
        "taken as it stands. If that is the same column, read the frame again with its `unit`."
    )
    return [notice("scale_lost", message)]
