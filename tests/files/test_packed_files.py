"""Gzip and zip: the table within is found, and one past a limit is refused without being held."""

import gzip
import io
import json
import struct
import tracemalloc
import zipfile

import pandas as pd
import pytest

from cohortcast.core.errors import Refusal
from cohortcast.files.formats import json_rows
from cohortcast.files.limits import Limits
from cohortcast.files.reading import read_upload
from cohortcast_schemas.series import ReadingOptions

TOWNS = pd.DataFrame({"place": ["Aby", "Aby", "Bby", "Bby"], "year": [2019, 2020] * 2, "population": [5, 6, 70, 90]})
CSV = TOWNS.to_csv(index=False).encode()
LIMITS = Limits()


def zipped(members, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method, compresslevel=1) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook(**sheets):
    buffer = io.BytesIO()
    with pd.ExcelWriter(buffer, engine="xlsxwriter") as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name, index=False)
    return buffer.getvalue()


def read(content, limits=LIMITS, **options):
    return read_upload(content, ReadingOptions(**options), limits)


def refusal(content, limits=LIMITS, **options):
    with pytest.raises(Refusal) as raised:
        read(content, limits, **options)
    return raised.value


def offered(refused, parameter):
    return [remedy.add[parameter][0] for remedy in refused.remedies]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("towns.csv", CSV),
        ("towns.csv.gz", gzip.compress(CSV)),
        ("towns.zip", zipped({"inner.csv": CSV})),
        ("towns.xlsx", workbook(Towns=TOWNS)),
        ("towns.parquet", TOWNS.to_parquet()),
        ("towns.json", TOWNS.to_json(orient="records")),
    ],
)
def test_the_one_table_of_a_zip_is_read_among_its_papers(name, content):
    members = {
        "export/": "",
        "export/Metadata_Country_towns.csv": "code,year of census\nA,2011\nB,2021\n",
        "export/17100005_MetaData.csv": "title,year\nTowns,2020\n",
        "export/README.txt": "Made up.",
        "export/o danych.txt": "Dane są zmyślone.\nŹródło: żadne.\n".encode("cp1250"),
        "export/method.pdf": "%PDF",
        "export/.DS_Store": b"\0\1",
        f"__MACOSX/export/._{name}": b"\0\5",
        f"export/{name}": content,
    }
    upload = read(zipped(members))
    assert upload.table.content_hash() == read(CSV).table.content_hash()
    assert upload.reading.compression == "zip"
    assert any(f"export/{name} was read" in decision.message for decision in upload.reading.decisions)
    assert read(zipped(members), sheet=upload.reading.sheet).table.content_hash() == upload.table.content_hash()


def test_of_several_tables_each_remedy_reads_one():
    content = zipped({"a.csv": CSV, "more/b.xlsx": workbook(Old=TOWNS[:1], New=TOWNS[:2]), "notes.txt": "None."})
    refused = refusal(content)
    assert (refused.code, offered(refused, "sheet")) == ("several_sheets", ["a.csv", "more/b.xlsx"])
    assert offered(refusal(content, sheet="c.csv"), "sheet") == ["a.csv", "more/b.xlsx"]
    assert len(read(content, sheet="a.csv").table) == 4
    assert "sheet=more/b.xlsx/New" in refusal(content, sheet="more/b.xlsx").detail
    assert len(read(content, sheet="more/b.xlsx/New").table) == 2


def test_a_faulty_table_is_not_taken_for_a_paper():
    assert refusal(zipped({"a.csv": CSV, "b.csv": CSV + b"Cby,2020,1,2\n"})).code == "several_sheets"


def test_a_sheet_that_names_nothing_in_a_zip_of_one_text_is_refused():
    assert offered(refusal(zipped({"a.csv": CSV}), sheet="b.csv"), "sheet") == ["a.csv"]


@pytest.mark.parametrize(
    ("content", "code"),
    [
        (zipped({"report.pdf": "%PDF"}), "unsupported_format"),
        (zipped({"a.csv": CSV}, zipfile.ZIP_BZIP2), "unsupported_format"),
        (zipped({"a.csv": CSV})[:-30], "damaged_file"),
        (zipped({"a.csv": CSV}, zipfile.ZIP_STORED).replace(b"90", b"91"), "damaged_file"),
    ],
)
def test_a_zip_with_no_readable_table_is_refused(content, code):
    assert refusal(content).code == code


def test_a_zip_that_understates_its_size_is_not_read_in_part():
    content = zipped({"a.csv": CSV + b"Cby,2020,1\n"})
    understated = content.replace(struct.pack("<I", len(CSV) + 11), struct.pack("<I", len(CSV)))
    assert refusal(understated).code == "damaged_file"


def test_zips_within_zips_end_at_the_limit_on_nesting():
    content = zipped({"a.zip": zipped({"b.gz": gzip.compress(CSV)})})
    assert len(read(content, Limits(nesting=3)).table) == 4
    assert refusal(content, Limits(nesting=2)).code == "nested_too_deep"


LONG_NAME = b"x" * 200
PX = b'CHARSET="ANSI";STUB="place";HEADING="year";VALUES("place")="a","b";VALUES("year")="2019","2020";DATA='


@pytest.mark.parametrize("pack", [lambda text: gzip.compress(text, 1), lambda text: zipped({"a": text})])
@pytest.mark.parametrize(
    ("start", "row", "limits", "code"),
    [
        (CSV, LONG_NAME + b",2020,1\n", Limits(rows=190_000), "too_many_rows"),
        (CSV, LONG_NAME + b",2020,1\n", Limits(cells=570_000), "too_many_cells"),
        (CSV, LONG_NAME + b",2020,1\n", Limits(unpacked_bytes=39_000_000), "unpacked_too_large"),
        (b"[", b'{"place": "' + LONG_NAME + b'"},', Limits(rows=190_000), "too_many_rows"),
        (PX, b"1" + b" " * 200, Limits(rows=3), "too_many_rows"),
    ],
)
def test_a_packed_file_past_a_limit_is_refused_without_being_held(pack, start, row, limits, code):
    text = start + row * 200_000
    content = pack(text)
    tracemalloc.start()
    try:
        assert refusal(content, limits).code == code
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < len(text) / 2


def test_a_packed_file_of_many_pieces_is_read_whole():
    text = CSV + b"".join(b"%s%d,2020,1\n" % (LONG_NAME[:100], number) for number in range(11_000))
    assert len(read(gzip.compress(text, 1)).table) == len(read(zipped({"a.csv": text})).table) == 11_004


@pytest.mark.parametrize("piece", [1, 2, 3, 7])
def test_json_is_measured_alike_wherever_its_pieces_end(monkeypatch, piece):
    monkeypatch.setattr(json_rows, "PIECE", piece)
    rows = [{"place": place, "year": 2020, "value": 1} for place in ('[["{,', "a\\", '\\"[[[', "b")]
    content = json.dumps({"rows": rows}).encode()
    assert len(read(content, Limits(rows=4, nesting=3, cells=12)).table) == 4
    assert refusal(content, Limits(rows=3)).code == "too_many_rows"
    assert refusal(content, Limits(nesting=2)).code == "nested_too_deep"


def test_idle_parameters_are_all_removed_by_one_remedy():
    (remedy,) = refusal(TOWNS.to_parquet(), sheet="A", range="1:3", encoding="cp1252").remedies
    assert (remedy.remove, remedy.add) == (["sheet", "range", "encoding"], {})
