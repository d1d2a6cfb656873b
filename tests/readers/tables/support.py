"""Asking for a table in each of the three ways, and saving one as a workbook."""

import io
import re
import zipfile

import openpyxl

from fsqp_cli.readers.loading import compile_source
from fsqp_cli.readers.sources import Source
from tests.readers.yaml.support import as_bytes


def read(content, ask, keys=""):
    """The numbers and the file. `ask` is a column, `data: NAME`, or `matrix`."""
    content = as_bytes(content)
    name = "d.xlsx" if content.startswith(b"PK") else "d.csv"
    table = f"csv: {name}, {keys}"
    if ask.startswith("data: "):
        text = f"data: {{{table}}}\nparameters:\n  got: {ask.removeprefix('data: ')}"
    else:
        column = "" if ask == "matrix" else f"column: '{ask}', "
        text = f"parameters:\n  got: {{{column}{table}}}"
    text += "\nvariables: {unknown: 0}\nminimize: unknown^2"
    file = compile_source(Source("problem.yaml", text.encode(), data={name: content}))
    return next(given for given in file.givens if given.name == "got").numbers.tolist(), file


def workbook(*sheets, merged=(), edits=()):
    """Each sheet is a list of rows. `edits` are patterns in its XML, and their replacements."""
    book = openpyxl.Workbook()
    for i, rows in enumerate(sheets):
        sheet = book.create_sheet() if i else book.active
        for row in rows:
            sheet.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(saved := io.BytesIO())
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(edited := io.BytesIO(), "w") as new:
        for name in old.namelist():
            content = old.read(name).decode()
            for pattern, replacement in edits:
                content = re.sub(pattern, replacement, content)
            new.writestr(name, content)
    return edited.getvalue()
