"""The fields of OMIE's two files of bids. CAB has a line for each bid, and DET one for each tranche."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from chp.errors import InputError
from chp.io.omie.files import HEADERS, TRANCHES, File
from chp.io.text import TextOptions


class Column(NamedTuple):
    """It runs from `start` up to `end`, counted from 0, and its text matches `pattern`."""

    title: str
    start: int
    end: int
    pattern: str
    kind: type
    wanted: str


_WHOLE = r"\d+", int, "a whole number"
_SIGNED = r"-?\d+(\.\d*)?", float, "a number"
_POSITIVE = r"\d+(\.\d*)?", float, "a number of 0 or more"
_COLUMNS = {
    HEADERS: {
        "bid": Column("the bid's number", 0, 10, *_WHOLE),
        "unit": Column("the unit", 15, 22, r".+", str, "a code"),
        "unit_name": Column("the unit's name", 22, 52, r".*", str, "text"),
        "side": Column("the side", 52, 53, r"[CV]", str, "C (buy) or V (sell)"),
        "fixed_term": Column("the fixed term (EUR)", 54, 71, *_POSITIVE),
        "zone": Column(
            "the zone", 78, 80, r"0?[1245]", int, "1 (Spain), 2 (Portugal), 4 or 5 (a Spanish border)"
        ),
    },
    TRANCHES: {
        "bid": Column("the bid's number", 0, 10, *_WHOLE),
        "period": Column("the period", 15, 18, r"0*([1-9]\d?|100)", int, "from 1 to 100"),
        "block": Column("the block's number", 18, 20, *_WHOLE),
        "tranche": Column("the tranche's number", 20, 22, *_WHOLE),
        "group": Column("the group's number", 22, 24, *_WHOLE),
        "price": Column("the price (EUR/MWh)", 24, 41, *_SIGNED),
        "quantity": Column("the quantity (MW)", 41, 48, *_POSITIVE),
        "minimum": Column("the minimum (MW)", 48, 55, *_POSITIVE),
        "min_ratio": Column("the minimum ratio", 55, 60, r"0(\.\d*)?|1(\.0*)?", float, "from 0 to 1"),
    },
}
_WIDTHS = {HEADERS: 94, TRANCHES: 60}
_OLD_LAYOUT = {HEADERS: r".{47}[CV][A-Z ]{2}[ \d.-]{100,}", TRANCHES: r"[ \d.-]{40,}[SN]{2}"}


def read_lines(file: File, options: TextOptions) -> pd.DataFrame:
    """Return a row for each line, with the line's number as its label."""
    lines, width = file.lines(options), _WIDTHS[file.kind]
    if not lines:
        raise InputError("is empty", file.path)
    for number, line in lines:
        if len(line) == width:
            continue
        if re.fullmatch(_OLD_LAYOUT[file.kind], line):
            raise InputError(
                "this is OMIE's layout from before late March 2025. Its minimum-income conditions have a "
                "variable term, which an order in chp cannot hold, so only later days can be read",
                file.path,
            )
        text = f"has {len(line)} characters, but a line of OMIE's {file.kind} has {width}"
        raise file.fault(number, f"{text}. Its fields are told by their positions, so download it again")
    numbers, texts = zip(*lines, strict=True)
    columns = {name: _values(file, column, numbers, texts) for name, column in _COLUMNS[file.kind].items()}
    return pd.DataFrame(columns, pd.Index(numbers))


def _values(file: File, column: Column, numbers: tuple[int, ...], lines: tuple[str, ...]) -> np.ndarray:
    which, distinct = pd.factorize(np.array([line[column.start : column.end] for line in lines], object))
    cells = [cell.strip() for cell in distinct]
    for at, cell in enumerate(cells):
        if not re.fullmatch(column.pattern, cell, re.ASCII):
            place = f"{column.title}, at characters {column.start + 1} to {column.end},"
            raise file.fault(
                numbers[int(np.argmax(which == at))], f"{place} must be {column.wanted}, not '{cell}'"
            )
    return np.array(list(map(column.kind, cells)), object if column.kind is str else column.kind)[which]
