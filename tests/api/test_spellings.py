"""A file's own spellings of sexes and ages, and what later filters and additions make of them."""

import pytest

from cohortcast.core.errors import Invalid
from cohortcast.core.spellings import standard_labels
from cohortcast.files.limits import Limits
from cohortcast.files.reading import read_upload
from cohortcast_schemas.series import ReadingOptions


def read(text, after=None, **options):
    """Read a file; or, with `after`, rows that are added to that earlier upload."""
    if after is None:
        return read_upload(text.encode(), ReadingOptions(**options), Limits())
    return read_upload(text.encode(), ReadingOptions(**options), Limits(), after.table, after.reading.spellings)


def by_sex(men, women, header="sexo"):
    return f"year,{header},population\n2021,{men},310\n2021,{women},470\n"


def figures(upload, key="sex"):
    return dict(zip(upload.table[key], upload.table[upload.table.values[0]], strict=True))


def codes(upload):
    return [warning.code for warning in upload.warnings]


@pytest.mark.parametrize(
    ("men", "women", "header", "meaning_of_m"),
    [
        ("H", "M", "sexo", "female"),
        ("h", "m", "sexo", "female"),
        ("V", "M", "sexo", "female"),
        ("Hombres", "M", "sexo", "female"),
        ("Hombres", "Mujeres", "sexo", "female"),
        ("Homens", "Mulheres", "sexo", "female"),
        ("Masculino", "Feminino", "sexo", "male"),
        ("M", "F", "sexo", "male"),
        ("H", "F", "sexe", "male"),
        ("M", "V", "geslacht", "male"),
    ],
)
def test_m_means_in_a_filter_and_in_an_addition_what_the_file_meant(men, women, header, meaning_of_m):
    series = read(by_sex(men, women, header))
    assert figures(series) == {"male": 310, "female": 470}
    assert series.reading.spellings == {"sex": {men: "male", women: "female"}}

    filtered = read(by_sex(men, women, header), where=[f"{header}:M"])
    assert list(figures(filtered)) == [meaning_of_m]
    assert standard_labels("sex", ["M"], series.reading.spellings) == [meaning_of_m]

    added = read(f"year,{header},population\n2022,M,480\n", after=series)
    assert figures(added) == {meaning_of_m: 480}
    assert codes(series) == codes(added) == []


def test_spellings_carry_through_an_addition_that_does_not_use_them():
    series = read(by_sex("H", "M"))
    second = read(by_sex("Men", "Women", "sex"), after=series)
    third = read("year,sex,population\n2023,M,490\n", after=second)
    assert figures(third) == {"female": 490}
    assert series.reading.spellings == {"sex": {"H": "male", "M": "female"}}


@pytest.mark.parametrize("text", ["year,H,M\n2021,310,470\n", "place,H_2021,M_2021\nOlmo,310,470\n"])
def test_h_and_m_across_the_header_are_men_and_women(text):
    series = read(text)
    assert figures(series) == {"male": 310, "female": 470}
    assert series.reading.spellings == {"sex": {"H": "male", "M": "female"}}
    assert figures(read(text, where=["sex:M"])) == {"female": 470}


def test_a_lone_m_under_sexo_is_doubted_and_the_remedy_works():
    text = "year,sexo,population\n2021,M,470\n"
    doubted = read(text)
    assert figures(doubted) == {"male": 470}
    assert codes(doubted) == ["ambiguous_sex"]
    assert doubted.warnings[0].message.endswith("recode=sex:M:female")

    mended = read(text, recode=["sex:M:female"])
    assert figures(mended) == {"female": 470}
    assert codes(mended) == []
    assert codes(read(text.replace("sexo", "sex"))) == []


def test_added_rows_that_use_m_for_the_other_sex_are_read_by_their_own_labels_with_a_warning():
    added = read(by_sex("M", "F"), after=read(by_sex("H", "M")))
    assert figures(added) == {"male": 310, "female": 470}
    assert codes(added) == ["ambiguous_sex"]


def test_a_lone_m_is_refused_where_the_series_has_spelt_both_sexes_with_it():
    series = read(by_sex("Men", "Women"), after=read(by_sex("Hombres", "Mujeres")))
    with pytest.raises(Invalid, match="Write male or female"):
        read("year,sex,population\n2023,M,490\n", after=series)


@pytest.mark.parametrize(
    "text",
    [
        "year,age,population\n2021,90-94,60\n2021,95-,14\n",
        "year,age,population\n2021,90-94 years,60\n2021,95- years,14\n",
        "year,90-94 years,95- years\n2021,60,14\n",
    ],
)
def test_an_open_age_with_a_dash_stays_open_in_a_filter(text):
    assert figures(read(text, where=["age:95-"]), "age") == {"95+": 14}
    assert standard_labels("age", ["95-"], read(text).reading.spellings) == ["95+"]


@pytest.mark.parametrize("top", ["95-", "95+"])
def test_an_open_age_with_a_dash_is_added_to_the_open_group(top):
    series = read(f"year,age,population\n2021,90-94,60\n2021,{top},14\n")
    assert figures(read("year,age,population\n2022,95-,16\n", after=series), "age") == {"95+": 16}
