"""Load delimited text and Excel workbooks as rows of text."""

from __future__ import annotations

import csv
import datetime
import io
import itertools
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from planning.errors import InputError
from planning.formats.containers import limits
from planning.formats.containers.limits import FilePath
from planning.formats.containers.text import read_text
from planning.memory import size_text
from planning.model.names import brief

ZIP_MARK = b"PK\x03\x04"
OLD_OFFICE_MARK = b"\xd0\xcf\x11\xe0"
_DELIMITERS = "\t;|,"
_END = "\x04"  # A control character, which `read_text` lets no file have.


@dataclass(frozen=True)
class Row:
    """The trimmed cells of a row that is not blank, and where it is, for messages."""

    where: str
    cells: list[str]


def load_tables(path: FilePath) -> dict[str, list[Row]]:
    """The rows of each visible sheet of a workbook, by name, or of a text table, under ''."""
    file = limits.existing_file(path)
    start = limits.first_bytes(file)
    if start.startswith(OLD_OFFICE_MARK):
        raise InputError(f"{file} is an old .xls or has a password; save it as plain .xlsx or CSV")
    if start.startswith(ZIP_MARK):
        with limits.reading(file, "Excel workbook"):
            return _load_workbook(file)
    return {"": parse_table(read_text(file), str(file))}


def parse_table(text: str, source: str) -> list[Row]:
    """The rows of delimited text."""
    return _limited(split_rows(*find_delimiter(text), source), source)


def find_delimiter(text: str) -> tuple[str, str]:
    """The text without Excel's `sep=` line, and the delimiter that most lines have."""
    if declared := re.match(r'"?sep=(.)"?[^\n]*', text, re.IGNORECASE):
        return text[declared.end() :], declared[1]
    sample = re.sub(r'"[^"]*"', "", text[:1_000_000]).split("\n")[:200]
    lines = [line for line in sample if line.strip() and not line.lstrip().startswith("#")]
    counts = Counter({mark: sum(mark in line for line in lines) for mark in _DELIMITERS})
    # Commas also mark decimals, so another delimiter wins a tie.
    delimiter, count = counts.most_common(1)[0]
    return text, delimiter if count else ","


def split_rows(text: str, delimiter: str, source: str) -> Iterator[Row]:
    """Each row that is not blank."""
    # An unclosed quote would swallow the rest of the file unnoticed, but for this last line.
    lines = itertools.chain(io.StringIO(text), [_END])
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if cells and cells[-1].endswith(_END):
                if cells != [_END]:
                    raise InputError(f"{source}: a quote is not closed, at {brief(cells[-1][:-1])}")
                return
            trimmed = [cell.strip() for cell in cells]
            if any(trimmed):
                yield Row(f"{source}, line {reader.line_num}", trimmed)
    except csv.Error as error:
        raise InputError(f"{source}, line {reader.line_num}: not valid CSV ({error})") from error


def _limited(rows: Iterable[Row], source: str) -> list[Row]:
    kept: list[Row] = []
    for row in rows:
        if len(kept) == limits.MAX_TABLE_ROWS or any(row.cells[limits.MAX_TABLE_COLUMNS :]):
            raise _too_large(source)
        kept.append(row)
    return kept


def _too_large(source: str) -> InputError:
    return InputError(
        f"{source} is past the limit of {limits.MAX_TABLE_ROWS:,} rows "
        f"and {limits.MAX_TABLE_COLUMNS} columns for a table"
    )


def _load_workbook(file: Path) -> dict[str, list[Row]]:
    import openpyxl  # Slow to import, and most runs do not need it.

    with zipfile.ZipFile(file) as archive:
        size = sum(member.file_size for member in archive.infolist())
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(f"{file} is not an Excel workbook; save it as .xlsx or CSV")
    if size > limits.MAX_UNPACKED_WORKBOOK_BYTES:
        raise InputError(
            f"{file} unpacks to {size_text(size)}, past the limit of "
            f"{size_text(limits.MAX_UNPACKED_WORKBOOK_BYTES)} for a workbook"
        )
    with file.open("rb") as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About styles and extensions, which we do not read.
        values = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        formulas = openpyxl.load_workbook(stream, read_only=True)
        return {
            sheet.title: _limited(_sheet_rows(sheet, formulas[sheet.title], file), str(file))
            for sheet in values.worksheets
            if sheet.sheet_state == "visible"
        }


def _sheet_rows(sheet: Any, formulas: Any, file: Path) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some programs declare a wrong size, which would hide rows.
    formulas.reset_dimensions()
    for number, (cells, sources) in enumerate(zip(sheet.rows, formulas.rows, strict=True), 1):
        where = f"{file}, sheet {sheet.title!r}, row {number}"
        if number > 2**20:  # The most rows that Excel has.
            raise _too_large(str(file))
        for cell, source in zip(cells, sources, strict=True):
            if source.data_type == "f" and cell.value is None and cell.data_type != "str":
                raise InputError(
                    f"{where}: the formula in {source.coordinate} has no stored result; "
                    "open the workbook in a spreadsheet program and save it again"
                )
        texts = [_cell_text(cell) for cell in cells]
        if any(texts):
            yield Row(where, texts)


def _cell_text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    if isinstance(value, int | float) and not isinstance(value, bool):
        is_percent = "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or "")
        return f"{value * 100:.15g}%" if is_percent else f"{value:.15g}"
    return str(value).replace("\xa0", " ").strip()
