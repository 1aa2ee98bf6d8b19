"""What a series' later versions keep of the days and periods that its files gave."""

import pytest

from cohortcast.core.errors import Invalid
from cohortcast.files.description import describe_upload, require_same_meaning
from cohortcast.files.limits import Limits
from cohortcast.files.reading import read_upload
from cohortcast_schemas.series import Description, ReadingOptions


def version(labels, before=None, *, continues=False, **stated):
    content = "year,migration\n" + "".join(f"{label},7\n" for label in labels.split(","))
    read = read_upload(content.encode(), ReadingOptions(), Limits())
    return describe_upload(read, ReadingOptions(), Description(**stated), before, continues=continues)


def as_first_released(described):
    reading = described.reading.model_copy(update={"reference_date": None, "period_years": None, "inferred": []})
    return described.model_copy(update={"reference_date": None, "period_years": None, "reading": reading})


def codes(described):
    return [warning.code for warning in described.warnings]


def test_added_rows_may_state_a_day_where_the_series_only_inferred_one():
    continued = version("2020", version("2019-01-01"), continues=True)
    assert continued.reference_date == "01-01"
    require_same_meaning(continued, Description(reference_date="12-31"))
    with pytest.raises(Invalid, match="reference_date"):
        require_same_meaning(version("2019-01-01", reference_date="01-01"), Description(reference_date="12-31"))


def test_added_rows_of_another_day_are_taken_with_a_warning():
    continued = version("2021-01-01", version("2019-12-31"), continues=True)
    assert continued.reference_date == "12-31"
    assert codes(continued) == ["reference_dates_differ"]


def test_added_periods_do_not_turn_yearly_rows_into_totals():
    continued = version("2025-2030", version("2023,2024"), continues=True)
    assert continued.period_years is None
    assert "period_years=5" in continued.warnings[-1].message


@pytest.mark.parametrize(
    ("labels", "gained"),
    [
        ("2019-01-01", (None, None)),
        ("2018/19", (None, None)),
        ("2019-12-31", ("12-31", None)),
        ("2025-2030", (None, 5)),
    ],
)
def test_the_same_file_changes_a_first_release_version_only_where_a_run_would_differ(labels, gained):
    again = version(labels, as_first_released(version(labels)))
    assert (again.reference_date, again.period_years) == gained


def test_the_same_figures_keep_a_stated_day_and_replace_an_inferred_one():
    assert version("2019-12-31", version("2019", reference_date="07-01")).reference_date == "07-01"
    assert version("2019-12-31", version("2019-06-30")).reference_date == "12-31"
