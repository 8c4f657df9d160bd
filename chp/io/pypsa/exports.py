"""Load PyPSA's CSV folders and workbooks through PyPSA.

PyPSA reads only the CSV that it writes, and misreads some of what a spreadsheet saves. So it is given a clean
copy, in which each number and each true or false has been read as chp reads its own tables.
"""

import csv
import re
import zipfile
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from chp.case import limits
from chp.errors import InputError, optional
from chp.io.sheet import Sheet
from chp.io.tables import folder, names
from chp.io.tables.grid import MOST_CELLS
from chp.io.text import TextOptions

_WEIGHTS = ("objective", "stores", "generators", "weightings")
_OF_THE_NETWORK = ("network", "snapshots", "investment_periods")
# PyPSA guesses whether the day or the month comes first.
_LOCAL_DATE = re.compile(r"\d{1,2}[./-]\d{1,2}[./-]\d{2,4}\b")


def import_workbook(network: Any, path: Path) -> None:
    optional("openpyxl", "excel")
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > limits.TEXT_BYTES:
            raise InputError(
                f"unpacked, the workbook is larger than the limit of {limits.TEXT_BYTES:,} bytes"
            )
    network.import_from_excel(path.resolve(), engine="openpyxl")


def import_folder(network: Any, path: Path, options: TextOptions) -> list[str]:
    """Load a CSV folder into the network by way of a clean copy, and return the warnings for the user."""
    components = {component.list_name: component for component in network.components.values()}
    notes, cells = [], 0
    with TemporaryDirectory() as clean:
        for _, file in folder.files(path):
            table, _, attribute = file.name.partition(".")[0].casefold().partition("-")
            if table not in (*components, *_OF_THE_NETWORK):
                notes.append(f"{file.name} was ignored, as PyPSA has no such table")
            elif table != "shapes":
                sheet = Sheet(file, options)
                if (cells := cells + len(sheet) * len(sheet.header)) > MOST_CELLS:
                    raise InputError(f"the tables have more than the limit of {MOST_CELLS:,} cells")
                types = (
                    components[table].defaults["type"].to_dict()
                    if table in components
                    else dict.fromkeys(_WEIGHTS, "float")
                )
                name = "-".join(filter(None, (table, attribute)))
                _write(Path(clean, f"{name}.csv"), _columns(sheet, types, attribute, notes))
        network.import_from_csv_folder(clean)
    return notes


def _columns(sheet: Sheet, types: dict[str, str], series_of: str, notes: list[str]) -> list[list[Any]]:
    """Return a sheet's columns with their values parsed, each as a list that begins with its header.

    `series_of` names the attribute if the file holds time series. Such a file has the snapshots first, and
    then a column for each member.
    """
    spelling, columns = {names.key(name): name for name in (*types, "snapshot")}, []
    if series_of and series_of not in types and not series_of[-1].isdigit() and not series_of.endswith("-pw"):
        notes.append(f"{sheet.table.title} was ignored, as PyPSA has no such attribute")
    for at, given in enumerate(sheet.header):
        header = given if series_of else spelling.get(names.word(given), given)
        is_snapshots = bool(series_of) and at == 0
        kind = "" if is_snapshots else types.get(series_of or header, "")
        values: list[Any] = sheet.texts(at)
        if kind == "boolean":
            values = sheet.truths(at)
        elif kind not in ("", "string", "geometry"):
            values = [_cell(number, kind) for number in sheet.numbers(at, "", np.nan).tolist()]
        elif header in ("snapshot", "timestep") or (at == 0 and (series_of or "objective" in types)):
            _refuse_local_dates(sheet, at)
        columns.append([header, *values])
    # PyPSA reads the names from the first column, so the column `name` must come first.
    return columns if series_of else sorted(columns, key=lambda column: column[0] != "name")


def _cell(number: float, kind: str) -> float | None:
    if np.isnan(number):
        return None
    return int(number) if kind == "int" and number.is_integer() else number


def _refuse_local_dates(sheet: Sheet, column: int) -> None:
    for row, text in enumerate(sheet.texts(column)):
        if _LOCAL_DATE.match(text):
            what = f"'{text}' may have the day or the month first; write it as 2024-01-31 18:00"
            raise sheet.fault(what, row, column)


def _write(path: Path, columns: list[list[Any]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(zip(*columns, strict=True))
