"""The fast reading of CSV gives what Python's csv module gives, and faulty quotes matter only among the data."""

import csv
import io
import random

import pytest

from cohortcast.core.errors import Invalid
from cohortcast.files.columns import cleaned
from cohortcast.files.formats import csv_reader
from cohortcast.files.formats.cells import Cells
from cohortcast.files.formats.csv_reader import CsvReader, Window
from cohortcast.files.formats.sources import Source
from cohortcast.files.formats.text import as_text
from cohortcast.files.limits import Limits
from cohortcast.files.reading import read_upload
from cohortcast_schemas.series import ReadingOptions

REGULAR_CELLS = ["2020", "07", "", "Åby", " x ", "NA", "null", '"a,b;c|d\te"', '""', '"say ""no"""', "5'3\"", "---"]
ODD_CELLS = ['"two\nlines"', '"two\r\nlines"', ' "a,b"', '\ufeff"a,b"', '\ufeff"a"', "\u2028", "\x0c", "\x1a", "\\"]
FAULTY_CELLS = ['"open', '"a"b', '"a" ', '"', '"a "b" c"']


def random_text(dice):
    delimiter = dice.choice(",;\t|")
    width = dice.randint(1, 4)
    line_end = dice.choice(["\n", "\n", "\r\n", "\r\n", "\r"])
    oddness = dice.choice([0, 0.01, 0.05])
    odd_cells = ODD_CELLS + dice.choice([[], FAULTY_CELLS])
    text = ""
    for _ in range(dice.randint(1, 60)):
        length = dice.randint(0, 5) if dice.random() < oddness else width
        cells = [dice.choice(odd_cells if dice.random() < oddness else REGULAR_CELLS) for _ in range(length)]
        text += delimiter.join(cells) + (dice.choice(["\n", "\r", "\r\r\n"]) if dice.random() < oddness else line_end)
    return text + dice.choice(["", "", "1", "\nSource: a census\n", '"Note: "a"\n']), delimiter


def by_the_csv_module(text, delimiter, window):
    """Give the window's rows up to the first fault, and that fault's line and cause."""
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=True)
    rows = []
    line = 1
    try:
        for cells in reader:
            if line > window.bottom:
                break
            rows.append((line, [cleaned(cell) for cell in cells[window.left : window.right]]))
            line = reader.line_num + 1
    except csv.Error as error:
        return rows, (line, str(error))
    return rows, None


def as_rows(cells):
    return [(line, cells.row(row)[: cells.lengths[row]]) for row, line in enumerate(cells.lines.tolist())]


def test_the_fast_reading_gives_the_cells_lines_and_faults_of_the_csv_module(monkeypatch):
    regular_cells = csv_reader.regular_cells
    blocks = []

    def noting(*arguments):
        blocks.append(regular_cells(*arguments))
        return blocks[-1]

    monkeypatch.setattr(csv_reader, "regular_cells", noting)
    for seed in range(400):
        dice = random.Random(seed)
        monkeypatch.setattr(csv_reader, "BLOCK_LENGTH", dice.choice([40, 150, 10_000]))
        text, delimiter = random_text(dice)
        encoding = dice.choice(["utf-8", "utf-16", "gb18030"])
        window = Window.of(dice.choice([None, None, "1:30", "B1:C"]))
        stored = as_text(Source.of(f"\ufeff{text}".encode(encoding.replace("-16", "-16-le"))), encoding)
        if encoding == "utf-16":
            text = text.removeprefix("\ufeff")  # this codec takes the first mark itself, and the reader the second

        fast = CsvReader(stored.stream(), delimiter, window)
        rows = as_rows(Cells.joined(fast.rest(Limits()), Limits()))
        plain = CsvReader(stored.stream(), delimiter, window)
        assert [line for line, _ in rows] == [line for line, _ in plain.rows()], seed
        assert fast.faults == plain.faults, seed

        expected, fault = by_the_csv_module(text, delimiter, window)
        assert (rows[: len(expected)] if fault else rows) == expected, seed
        if window == Window():
            assert next(((each.line, each.cause) for each in fast.faults), None) == fault, seed
    assert 0.3 < sum(block is not None for block in blocks) / len(blocks) < 0.9  # both ways were well tried


def read(text, **options):
    return read_upload(text.encode(), ReadingOptions(**options), Limits())


def refusal(text, **options):
    with pytest.raises(Invalid) as raised:
        read(text, **options)
    return raised.value


def towns(count):
    return "place,name,year,population\n" + "".join(f'{n:04},"Town, {n}",2020,{500 + n}\n' for n in range(count))


@pytest.mark.parametrize("count", [3, 210])
@pytest.mark.parametrize(
    "footer",
    [
        '\nFootnotes:\n1,"Figures are made up."\n2,"The group "Men+", as used here, has boys."\n\n"Cite nobody."\n',
        '"Source: the "census" of 2001, 2011, 2021, and surveys"\n',
        '\n"Source: never closed\nNote: more\n',
        '"Source: "Census"',
        '\n"Source: never closed',
    ],
)
def test_faulty_quotes_below_the_table_do_not_matter(count, footer):
    upload = read(towns(count) + footer)
    assert upload.table.content_hash() == read(towns(count)).table.content_hash()
    assert any("faulty quotation marks" in decision.message for decision in upload.reading.decisions)


def test_an_unclosed_quote_in_a_title_swallows_nothing():
    upload = read('"People by town\n' + towns(3))
    assert (len(upload.table), upload.reading.header_row) == (3, 2)


@pytest.mark.parametrize("count", [3, 210])
@pytest.mark.parametrize(
    "row", ['9,"Aby upon the sea,2020,7', '"9,Aby,2020,7', '9,"A "by"",2020,7', '9,Aby,2020,"7', '"9","Ab']
)
def test_faulty_quotes_among_the_data_are_refused(count, row):
    for after in ("", "\n", '\n9999,"Last",2020,1\n', "\n\nSource: a census\n"):
        refused = refusal(towns(count) + row + after)
        assert (refused.code, refused.faults[0].row) == ("malformed_csv", count + 2)
        if "Last" in after:
            assert not refused.remedies
        else:
            assert len(read(towns(count) + row + after, range=refused.remedies[0].add["range"][0]).table) == count


@pytest.mark.parametrize("count", [3, 210])
def test_faulty_quotes_outside_the_range_do_not_matter(count):
    beside = towns(count).replace(",502\n", ',502,"a "remark"\n')
    text = f'1,"x"y,2019,5\n{beside}9,"A"by,2020,7\n'
    assert read(text, range=f"A2:D{count + 2}").table.content_hash() == read(towns(count)).table.content_hash()


@pytest.mark.parametrize(
    "rows", ['8,"Aby,2020,7\n9,Bby",2020,8\n', '"Note: revised\n8,Aby,2020,7\n9,Bby,2020,8\nthe end"\n']
)
def test_rows_between_two_stray_quotes_are_not_lost_in_silence(rows):
    (warning,) = [warning for warning in read(towns(3) + rows).warnings if warning.code == "notes"]
    assert "line 5" in warning.message


def test_a_name_on_two_lines_raises_no_doubt():
    assert "notes" not in [warning.code for warning in read(towns(3) + '9,"Aby,\nnorth",2020,7\n').warnings]


def test_a_cell_too_long_for_the_csv_module_is_refused_in_the_fast_reading_too():
    refused = refusal(towns(600).replace('"Town, 400"', "x" * (csv.field_size_limit() + 1)))
    assert (refused.code, refused.faults[0].row) == ("malformed_csv", 402)


@pytest.mark.parametrize("row", ["{} to {};{}", '"{} to {}";{}'])
def test_spaces_within_a_period_are_no_separator(row):
    upload = read("\n".join(["year;births", row.format(2025, 2029, 100), row.format(2030, 2034, 101)]))
    assert (upload.table["year"].tolist(), upload.table["births"].tolist()) == ([2025, 2030], [100, 101])
