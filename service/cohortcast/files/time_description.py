"""Let what a file says of days and periods describe its series, where nobody has said otherwise."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from cohortcast.core.notices import notice
from cohortcast.core.series import SeriesDescription, is_late_in_the_year
from cohortcast_schemas import Notice, Reading

# The fields of a description that a file can give, each with the code under which reading tells of it.
TIME_FIELDS = {"reference_date": "dates", "period_years": "periods"}
# Spreadsheets and DataFrames write a bare year as this day.
NEW_YEAR = "01-01"


class TimeDescription(NamedTuple):
    """The fields about time, which of them came from a file, and the doubts about them."""

    fields: dict[str, Any]
    inferred: list[str]
    warnings: list[Notice]


def describe_time(
    reading: Reading, stated: Mapping[str, Any], inherited: SeriesDescription | None, *, continues: bool
) -> TimeDescription:
    """Settle each field: as it is `stated`, else as in the version that is repeated or continued, else as in the file.

    What was only inferred from one file gives way to another that replaces it.
    """
    described = TimeDescription({}, [], [])
    for field in TIME_FIELDS:
        in_file = getattr(reading, field)
        value = stated.get(field)
        is_inferred = False
        if value is None and inherited is not None:
            value = getattr(inherited, field)
            is_inferred = field in inherited.reading.inferred
        gives_way = value is None or (is_inferred and not continues)
        if in_file is not None and gives_way and _may_take(field, in_file, inherited, continues=continues):
            value = in_file
            is_inferred = True

        described.fields[field] = value
        if is_inferred:
            described.inferred.append(field)
    described.warnings.extend(_day_conflict(reading, described, inherited if continues else None))
    if continues and "period_years" not in stated:
        described.warnings.extend(_period_conflict(reading, described.fields["period_years"]))
    return described


def was_stated(field: str, description: SeriesDescription) -> bool:
    """Tell whether a user gave a series this field."""
    return getattr(description, field) is not None and field not in description.reading.inferred


def changes_a_projection(field: str, value: Any) -> bool:
    """Tell whether a field of time makes a run differ from one without it."""
    if field == "reference_date":
        return is_late_in_the_year(value)
    return value is not None and value > 1


def _may_take(field: str, in_file: Any, inherited: SeriesDescription | None, *, continues: bool) -> bool:
    if inherited is None:
        return True
    if continues and field == "period_years" and inherited.step != in_file:
        return False  # the earlier rows are not of such periods
    # Release 1.0.0 read dates and periods, and kept neither. The same file again makes a version only if that matters.
    was_read = any(decision.code == TIME_FIELDS[field] for decision in inherited.reading.decisions)
    was_passed_over = was_read and getattr(inherited, field) is None
    if continues or was_passed_over:
        return changes_a_projection(field, in_file)
    return True


def _day_conflict(reading: Reading, described: TimeDescription, continued: SeriesDescription | None) -> list[Notice]:
    day = described.fields["reference_date"]
    in_file = reading.reference_date
    if day is None or in_file in (None, day):
        return []
    if continued is None or continued.reference_date != day:
        if in_file == NEW_YEAR:
            return []
        remedy = f"If the file is right, add reference_date={in_file} instead"
    elif in_file == continued.reading.reference_date:
        return []  # the rows are dated as the last ones were
    else:
        remedy = "Check that each row stands under the right year"
    message = f"The file's dates fall on {in_file}, and the series' reference_date is {day}, which was kept. {remedy}."
    return [notice("reference_dates_differ", message)]


def _period_conflict(reading: Reading, period_years: int | None) -> list[Notice]:
    series_period = period_years or 1
    if reading.period_years in (None, series_period):
        return []
    message = (
        f"The added rows have period_years={reading.period_years}, and the series keeps {series_period} for all its "
        "rows. If they are counts of events, convert them, or replace the whole series with PUT."
    )
    return [notice("periods", message)]
