"""Read files through the library, and follow the advice of refusals as a program would."""

import io

import openpyxl

import cohortcast
from cohortcast.core.errors import Invalid
from cohortcast.files.remedies import SINGLE_VALUED


def read(content, **parameters):
    return cohortcast.read(content.encode() if isinstance(content, str) else content, **parameters)


def rows(frame, *columns):
    return list(frame[list(columns or frame.columns)].itertuples(index=False, name=None))


def warnings_of(frame):
    return {warning["code"] for warning in frame.attrs["warnings"]}


def refusal_of(content, **parameters):
    """Give the refusal of an upload, or None if it is read."""
    try:
        read(content, **parameters)
    except Invalid as refusal:
        return refusal
    return None


def remedied(parameters, remedy):
    changed = {name: value for name, value in parameters.items() if name not in remedy.remove}
    for name, values in remedy.add.items():
        if name in SINGLE_VALUED:
            (changed[name],) = values
        else:
            before = changed.get(name, [])
            changed[name] = ([before] if isinstance(before, str) else before) + values
    return changed


def workbook(sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, sheet_rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in sheet_rows:
            sheet.append([None if cell == "" else cell for cell in row])
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()
