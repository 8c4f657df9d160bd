"""Tables as the sheets of an Excel workbook."""

import re
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import closing
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from itertools import islice
from math import isinf
from pathlib import Path
from typing import Any

import pandas as pd

from chp.case import limits
from chp.errors import InputError, Problem, optional
from chp.io.atomic import replacing
from chp.io.tables import ignored, names
from chp.io.tables.cells import Cell, Formatted, protect
from chp.io.tables.currencies import is_currency
from chp.io.tables.grid import MOST_CELLS, TITLE_ROWS, Row, Table, abridged, letters, tabulate

ROWS, COLUMNS, TITLE, CHARACTERS = 1_048_576, 16_384, 31, 32_767  # Excel's limits
_DAY_ZERO = datetime(1899, 12, 31)  # Excel holds 24:00 as the midnight that ends this day
# XML cannot hold control characters, so Excel spells them _x000D_.
_UNSAFE = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
_ESCAPED = re.compile(r"_x(00[01][0-9A-F]|005F|FFF[EF])_", re.IGNORECASE)
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]+(\d{1,9}):[A-Z]+\d+)"')


def load(path: Path, problems: list[Problem], notices: list[Problem]) -> dict[str, Table | None]:
    """Read the sheets that belong to a case, by table name. One that cannot be read gives None."""
    openpyxl = optional("openpyxl", "excel")
    try:
        with path.open("rb") as file, zipfile.ZipFile(file) as archive, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and the like, lost on saving
            if sum(part.file_size for part in archive.infolist()) > limits.TEXT_BYTES:
                raise InputError(
                    f"unpacked, it is larger than the limit of {limits.TEXT_BYTES:,} bytes", path
                )
            values, formulas = (
                openpyxl.load_workbook(file, read_only=True, data_only=cached, keep_links=False)
                for cached in (True, False)
            )
            sheets = _case_sheets(values, path, problems, notices)
            return _tables(sheets, formulas, archive, problems)
    except InputError:
        raise
    except Exception as error:  # a damaged file surfaces as almost any type
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"not a readable .xlsx workbook ({reason})", path) from error


def _case_sheets(book: Any, path: Path, problems: list[Problem], notices: list[Problem]) -> dict[str, Any]:
    """Return the sheets that belong to a case, by table name, and report the others."""
    listed = [(names.key(sheet.title), sheet) for sheet in book.worksheets]
    present = {name: sheet for name, sheet in listed if names.is_case_table(name)}
    if not present and names.ATTRIBUTES in dict(listed):
        raise InputError(names.EXPORTED, path)
    others = []
    for name, sheet in listed:
        title = f"sheet '{sheet.title}'"
        if name in present and present[name] is not sheet:
            problems.append(Problem(f"{title} and sheet '{present[name].title}' are the same table"))
        elif name not in present and (ignored.misspelt_table(name, present) or not _is_blank(sheet)):
            others.append((name, title))
    ignored.report(others, present, problems, notices)
    return present


def _is_blank(sheet: Any) -> bool:
    sheet.reset_dimensions()
    return not any(cell is not None for row in islice(sheet.values, TITLE_ROWS) for cell in row)


def _tables(
    sheets: Mapping[str, Any], formulas: Any, archive: zipfile.ZipFile, problems: list[Problem]
) -> dict[str, Table | None]:
    tables: dict[str, Table | None] = dict.fromkeys(sheets)
    room = MOST_CELLS
    for name, sheet in sheets.items():
        title = f"sheet '{sheet.title}'"
        # Read for values, row by row, a sheet shows neither merged cells nor formulas, so search its XML.
        xml = archive.read(sheet._worksheet_path)
        merged, computed = _MERGED.findall(xml), _FORMULA.search(xml)
        faults: list[Problem] = []
        try:
            rows = list(_rows(sheet, formulas[sheet.title] if computed else None, room, faults))
            room -= sum(len(cells) for _, cells in rows)
            if not faults:
                tables[name] = table = tabulate(name, title, rows)
                faults += [
                    Problem(f"merged cells hold one value; give each its own ({title}, {cells.decode()})")
                    for cells, row in merged
                    if int(row) > table.header_row
                ]
        except InputError as error:
            faults += error.problems
        problems += abridged(faults)
    return tables


def _rows(sheet: Any, formulas: Any, room: int, faults: list[Problem]) -> Iterator[Row]:
    title = f"sheet '{sheet.title}'"
    computed = set()
    for number, row in _bounded(formulas, room) if formulas else ():
        computed |= {(number, at) for at, cell in enumerate(row) if cell.data_type == "f"}
    for number, row in _bounded(sheet, room):
        cells: list[Cell] = [""] * len(row)
        for at, cell in enumerate(row):
            fault = ""
            if cell.data_type == "e":
                fault = f"the cell holds the error {cell.value}"
            elif cell.value is not None:
                cells[at] = _read(cell)
            elif computed and (number, at) in computed and cell.data_type != "str":
                fault = "the formula has no saved value; open the workbook in a spreadsheet and save it"
            if fault:
                faults.append(Problem(f"{fault} ({title}, row {number}, column {letters(at)})"))
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            yield number, cells


def _bounded(sheet: Any, room: int) -> Iterator[tuple[int, Any]]:
    sheet.reset_dimensions()  # the declared size may be wrong either way
    for number, row in enumerate(sheet.iter_rows(), 1):
        room -= len(row)
        if number > ROWS or room < 0:
            raise InputError(
                f"sheet '{sheet.title}' is past the limit of {ROWS:,} rows or {MOST_CELLS:,} cells"
            )
        yield number, row


def _read(cell: Any) -> Cell:
    value = cell.value
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        sign = _shown_sign(cell.number_format)
        return Formatted(value, sign) if sign else float(value)
    if isinstance(value, datetime | time | timedelta):
        return _spelt_time(value)
    return _ESCAPED.sub(lambda match: chr(int(match[1], 16)), str(value)).strip()


@lru_cache(maxsize=256)
def _shown_sign(number_format: str) -> str:
    """Return a number format's percent or currency sign. A quoted % does not scale, so it is ignored."""
    if "%" in re.sub(r'"[^"]*"|[\\_*].', "", number_format):
        return "%"
    shown = re.sub(r"\[\$([^]-]*)[^]]*\]", r" \1 ", number_format)  # [$€-407] has a sign and a locale
    parts = re.split(r'[\s"#0?,.;()_*/-]+', shown.replace("\\", ""))
    return next(filter(is_currency, parts), "")


def _spelt_time(value: datetime | time | timedelta) -> str:
    """Format a time, rounded to the second: Excel's fractions of a day drift when filled by formula."""
    if isinstance(value, time):
        value = datetime.combine(_DAY_ZERO, value)
    if isinstance(value, datetime):
        if not timedelta(0) <= value - _DAY_ZERO < timedelta(days=1, seconds=1):
            return (value + timedelta(seconds=0.5)).isoformat(" ", "seconds")
        value = value - _DAY_ZERO
    minutes, seconds = divmod(round(value.total_seconds()), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"


def save(frames: Mapping[str, pd.DataFrame], path: Path) -> None:
    openpyxl = optional("openpyxl", "excel")
    if problems := [text for name, frame in frames.items() for text in _too_large(name, frame)]:
        raise InputError([f"{text}; write a folder of CSV files or a .nc file" for text in problems], path)
    with replacing(path) as scratch:
        book = openpyxl.Workbook(write_only=True)
        for name, frame in frames.items():
            with closing(book.create_sheet(name)) as sheet:
                sheet.freeze_panes = "B2"
                for at, header in enumerate(frame.columns):
                    wide = 26 if at == 0 or "time" in str(header) else min(max(len(str(header)) + 2, 10), 40)
                    sheet.column_dimensions[letters(at)].width = wide
                sheet.append([_written(openpyxl, sheet, header) for header in frame.columns])
                for row in frame.itertuples(index=False, name=None):
                    sheet.append([_written(openpyxl, sheet, value) for value in row])
        book.save(scratch)


def _too_large(name: str, frame: pd.DataFrame) -> Iterator[str]:
    if len(frame) >= ROWS:
        yield f"the table {name} has {len(frame):,} rows, and a sheet holds {ROWS - 1:,} below its header"
    elif frame.shape[1] > COLUMNS:
        yield f"the table {name} has {frame.shape[1]:,} columns, and a sheet holds {COLUMNS:,}"
    elif len(name) > TITLE:
        yield f"the name {name} is longer than the {TITLE} characters of a sheet's name"
    else:
        texts = [*frame.columns, *frame.select_dtypes(exclude=["number", "bool"]).to_numpy().ravel()]
        if any(isinstance(text, str) and len(text) > CHARACTERS - 2 for text in texts):
            yield f"the table {name} has a text longer than the {CHARACTERS:,} characters of a cell"


def _written(openpyxl: Any, sheet: Any, value: Any) -> Any:
    if pd.isna(value) is True or value == "":
        return None
    if isinstance(value, date):
        return _dated(openpyxl, sheet, value)
    if isinstance(value, bool) or (isinstance(value, int) and abs(value) < 10**15):
        return value
    if isinstance(value, float) and not isinf(value):
        if float(f"{value:.16g}") == value:
            return value
        # openpyxl writes 16 digits, and this float needs 17.
        cell = openpyxl.cell.WriteOnlyCell(sheet, repr(float(value)))
        cell.data_type = "n"
        return cell
    text = str(value)
    if text != text.strip() or text.startswith("'"):
        text = protect(text)
    cell = openpyxl.cell.WriteOnlyCell(sheet, _UNSAFE.sub(lambda match: f"_x{ord(match[0]):04X}_", text))
    cell.data_type = "s"
    if text.startswith(("=", "+", "-", "@")):
        cell.quotePrefix = True  # so that it stays text when the cell is edited
    return cell


def _dated(openpyxl: Any, sheet: Any, value: date) -> Any:
    """Return a date's cell. Excel has no time zones, so it holds local time and its format shows the zone."""
    if not isinstance(value, datetime):
        return value if value.year > 1900 else str(value)
    if value.year <= 1900 or value.microsecond:
        return str(value)
    cell = openpyxl.cell.WriteOnlyCell(sheet, datetime(*value.timetuple()[:6]))
    zone = f' "{value.tzname()}"' if value.tzinfo else ""
    cell.number_format = "yyyy-mm-dd hh:mm" + (":ss" if value.second else "") + zone
    return cell
