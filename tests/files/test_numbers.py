"""Flags on figures, and what publishers write where they give none."""

import numpy as np
import pytest

import cohortcast
from cohortcast.core.errors import Invalid


def column_of(cells, name="value"):
    rows = [f"{2000 + number};{cell}" for number, cell in enumerate(cells)]
    return "\n".join([f"year;{name}", *rows]).encode()


def codes(frame):
    return [warning["code"] for warning in frame.attrs["warnings"]]


@pytest.mark.parametrize("cell", ["83.1p", "83.1bep", "83.1b", "83.1E", "83.1 P", "83.1ᵖ", "83.1²", "83.1¹)", "83.1†"])
def test_a_flag_is_set_aside_with_a_warning(cell):
    frame = cohortcast.read(column_of(["82.5", cell, "83.4"]))
    assert frame["value"].tolist() == [82.5, 83.1, 83.4]
    assert "publisher_flags" in codes(frame)


@pytest.mark.parametrize("cell", ["12k", "3m", "3 m", "2bn", "1.4b", "4pp", "3rd", "20s", "10³"])
def test_a_unit_is_never_taken_for_a_flag(cell):
    with pytest.raises(Invalid) as refusal:
        cohortcast.read(column_of(["1200000", cell, "1300000"]))
    assert [fault.value for fault in refusal.value.faults] == [cell]


def test_codes_that_end_in_a_flags_letter_stay_text():
    frame = cohortcast.read(b"ward,year,population\n1b,2020,50\n2b,2020,61\n1a,2020,75\n")
    assert frame.attrs["values"] == ["population"]


@pytest.mark.parametrize("word", ["Unreliable", "Suppressed", "Not Applicable", "x", "k.A.", "No disponible", "<0.1"])
def test_a_word_for_missing_is_missing_even_in_most_cells(word):
    frame = cohortcast.read(column_of(["1.5", word, word, word, "2.5"], "crude"))
    np.testing.assert_array_equal(frame["crude"], [1.5, np.nan, np.nan, np.nan, 2.5])


def test_a_column_of_such_words_alone_stays_text():
    frame = cohortcast.read(b"place,year,population,remark\nAlder,2020,50,x\nAlder,2021,61,Not applicable\n")
    assert frame.attrs["values"] == ["population"]


@pytest.mark.parametrize("name", ["households", "population"])
@pytest.mark.parametrize("cell", ["-666666666", "-999999999.0", "-999", "-9999"])
def test_a_number_that_stands_for_no_figure_is_missing_with_a_warning(name, cell):
    frame = cohortcast.read(column_of(["250", cell, "245"], name))
    np.testing.assert_array_equal(frame[name], [250, np.nan, 245])
    assert "missing_marks" in codes(frame)


@pytest.mark.parametrize(("name", "other"), [("net_migration", 245), ("value", -245)])
def test_minus_999_is_a_figure_where_figures_can_be_negative(name, other):
    assert cohortcast.read(column_of([250, -999, other], name))[name].tolist() == [250, -999, other]


@pytest.mark.parametrize(
    ("cells", "bound"),
    [
        (["14", "<10", "25"], 10),
        (["14", "≤5", "25"], 6),
        (["11", "Suppressed", "0"], 11),
        (["4313", "Suppressed", "4295"], None),
        (["14", "Not applicable", "25"], None),
    ],
)
def test_a_withheld_count_keeps_its_bound(cells, bound):
    frame = cohortcast.read(column_of(cells, "deaths"))
    assert np.isnan(frame["deaths"][1])
    assert frame.attrs["reading"]["withheld_under"].get("deaths") == bound


def test_a_lone_minus_999_of_unknown_kind_is_kept_with_a_warning():
    frame = cohortcast.read(column_of([250, -999, 245]))
    assert frame["value"].tolist() == [250, -999, 245]
    assert "nil_marks" in codes(frame)


@pytest.mark.parametrize(
    ("content", "parameters", "remedy_count"),
    [
        (b"place,2019,2020\nAlder,5,many\nBirch,7,1:2\n", {}, 1),
        (b"Deaths by sex\n\nyear,Men,Women\n2019,5,6\n2020,-5,few\n2021,7,8\n", {}, 1),
        (b"year,Deaths,Rate\n2019,5,1.5\n2020,6,low\n2021,7,2.5\n", {}, 2),
        (b"year,deaths,remark\n2019,5,high\n2020,6,low\n", {"values": ["deaths", "remark"]}, 2),
        (b"year;value\n2019;1,5\n2020;2,5\n", {"decimal": "."}, 2),
    ],
)
def test_each_remedy_for_cells_that_are_no_numbers_works(content, parameters, remedy_count):
    with pytest.raises(Invalid) as refusal:
        cohortcast.read(content, **parameters)
    assert len(refusal.value.remedies) == remedy_count
    for remedy in refusal.value.remedies:
        kept = {name: given for name, given in parameters.items() if name not in remedy.remove}
        added = {name: given[0] if name == "decimal" else given for name, given in remedy.add.items()}
        assert len(cohortcast.read(content, **kept, **added)) >= 2
