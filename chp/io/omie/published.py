"""What OMIE publishes beside the bids: the borders' capacities and exchanges, and the prices."""

import re
from collections.abc import Iterator
from datetime import date
from typing import NamedTuple

import numpy as np

from chp.errors import InputError, warn
from chp.io.omie.files import File
from chp.io.text import TextOptions

_BORDERS = {2: "PT", 3: "FR"}
_COMMA_NUMBER = r"-?(\d{1,3}(\.\d{3})+|\d+)(,\d+)?"
_PRICE = r"-?\d+([.,]\d+)?"


class Border(NamedTuple):
    """MW by period, from Spain outwards, so an import is below 0."""

    most_import: np.ndarray
    most_export: np.ndarray
    exchange: np.ndarray


def read_borders(file: File, periods: int, options: TextOptions) -> dict[str, Border]:
    """Return the borders with Portugal and with France."""
    found = {zone: np.full((periods, 3), np.nan) for zone in _BORDERS.values()}
    for line, cells in _rows(file, 9, options):
        dated = re.fullmatch(r"(\d\d?)/(\d\d?)/(\d{4})", cells[1])
        _require_day(file, line, cells[1], dated.groups()[::-1] if dated else cells[1].split("-"))
        if not cells[2].isdecimal():
            raise file.fault(line, f"the border must be a number, not '{cells[2]}'")
        if zone := _BORDERS.get(int(cells[2])):
            most_import, imported, most_export, exported = (
                _megawatts(file, line, cells[at], title)
                for at, title in (
                    (3, "import capacity"),
                    (4, "import"),
                    (6, "export capacity"),
                    (7, "export"),
                )
            )
            if most_import > most_export:
                raise file.fault(
                    line, "the import capacity (MW) is above the export capacity; imports are negative"
                )
            _put(file, line, cells[0], found[zone], (most_import, most_export, imported + exported))
    for number, zone in _BORDERS.items():
        if len(missing := np.flatnonzero(np.isnan(found[zone][:, 0]))):
            text = f"border {number} ({zone}) has no line for period {missing[0] + 1}"
            raise InputError(f"{text}, and the day's bids have {periods} periods", file.path)
    return {zone: Border(*table.T) for zone, table in found.items()}


def read_prices(file: File, periods: int, options: TextOptions) -> dict[str, np.ndarray]:
    """Return each zone's prices, with NaN for a period that has none."""
    found = np.full((periods, 2), np.nan)
    for line, cells in _rows(file, 6, options):
        _require_day(file, line, "-".join(cells[:3]), cells[:3])
        for cell in (cell for cell in cells[4:6] if not re.fullmatch(_PRICE, cell)):
            raise file.fault(line, f"a price (EUR/MWh) must be a number, not '{cell}'")
        _put(file, line, cells[3], found, tuple(float(cell.replace(",", ".")) for cell in cells[4:6]))
    if len(missing := np.flatnonzero(np.isnan(found[:, 0]))):
        if len(missing) >= periods * 3 / 4:
            text = f"has prices for {periods - len(missing)} periods, but the day's bids have {periods}"
            raise InputError(text, file.path)
        warn(f"has no price for {len(missing)} of the {periods} periods, from {missing[0] + 1}", file.path)
    return {"PT": found[:, 0], "ES": found[:, 1]}


def period_of(cell: str) -> int | None:
    """A period is a number, or for a quarter-hour its hour and quarter, as in H2Q3."""
    if quarter := re.fullmatch(r"H(\d\d?)Q([1-4])", cell, re.I):
        return 4 * (int(quarter[1]) - 1) + int(quarter[2])
    return int(cell.partition(".")[0]) if re.fullmatch(r"\d{1,6}(\.0)?", cell) else None


def _rows(file: File, width: int, options: TextOptions) -> Iterator[tuple[int, list[str]]]:
    """Yield the cells of each line of figures. Titles come before them, and a closing mark after."""
    has_begun = False
    for line, text in file.lines(options):
        cells = [cell.strip(' "\t\xa0') for cell in text.split(";")]
        has_begun |= period_of(cells[0]) is not None
        if not has_begun or "".join(cells) in ("", "*"):
            continue
        if len(cells) < width:
            raise file.fault(
                line, f"has {len(cells)} of the {width} fields that semicolons should divide it into"
            )
        yield line, cells
    if not has_begun:
        raise InputError(
            f"has no line of figures with semicolons between them, as OMIE's {file.kind} has", file.path
        )


def _require_day(file: File, line: int, text: str, year_month_day: list[str] | tuple[str, ...]) -> None:
    try:
        is_same = date(*map(int, year_month_day)) == file.day
    except (TypeError, ValueError, OverflowError):
        is_same = False
    if not is_same:
        raise file.fault(line, f"the date is '{text}', but the file's name says {file.day:%d/%m/%Y}")


def _megawatts(file: File, line: int, cell: str, title: str) -> float:
    if not re.fullmatch(_COMMA_NUMBER, cell):
        raise file.fault(line, f"the {title} (MW) must be a number like -3.056,0, not '{cell}'")
    return float(cell.replace(".", "").replace(",", "."))


def _put(file: File, line: int, period: str, table: np.ndarray, row: tuple[float, ...]) -> None:
    if not (number := period_of(period)) or number > len(table):
        raise file.fault(
            line, f"the period must be from 1 to {len(table)}, as in the day's bids, not '{period}'"
        )
    if not np.isnan(table[number - 1, 0]):
        raise file.fault(line, f"period {period} is in an earlier line too")
    table[number - 1] = row
