"""A table with a day in each row and its hours across, turned into one with a row for each step."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from chp.io.tables import names, units
from chp.io.tables.grid import STACKED, Table
from chp.io.tables.time import dates


def are_parts_of_day(headers: Sequence[str]) -> bool:
    """Whether headers are hours, periods or times of day. Bare numbers must start as a day does."""
    labels = list(map(_label, headers))
    if len(labels) < 2 or not all(map(dates.is_part_of_day, labels)):
        return False
    return not labels[0].isdecimal() or int(labels[0]) <= 1


def stacked(table: Table, labelling: Collection[int], across: Sequence[int], has_length: bool) -> Table:
    """Stack the columns `across` into one of their headers and one of their values, after the `labelling`.

    Where a column gives their length, numbered headers are periods.
    """
    headers = [table.header[column] for column in across]
    labels = _labels(headers)
    keys = table.without_columns(set(range(len(table.header))).difference(labelling))
    height = len(table.rows)
    given = {table.units[column] for column in across} | {_unit(header) for header in headers}
    return replace(
        keys,
        header=[*keys.header, _heading(labels, has_length), "value"],
        rows=[row for row in table.rows for _ in across],
        columns=[
            *([cell for cell in cells for _ in across] for cells in keys.columns),
            labels * height,
            [table.columns[column][row] for row in range(height) for column in across],
        ],
        positions=[*keys.positions, STACKED, STACKED],
        units=[*keys.units, "", " and ".join(sorted(given - {""}))],
        origins=[(table.positions[column], table.header[column]) for column in across] * height,
    )


def _unit(header: str) -> str:
    unit = names.split_unit(header)[1]
    return unit if units.is_unit(unit) else ""


def _label(header: str) -> str:
    return names.split_unit(header)[0] if _unit(header) else header


def _labels(headers: Sequence[str]) -> list[str]:
    labels = list(map(_label, headers))
    if labels[-1] in ("0:00", "00:00", "00:00:00"):  # after the day's other times, it is the day's end
        labels[-1] = "24:00"
    return labels


def _heading(labels: Sequence[str], has_length: bool) -> str:
    """Return `hour` or `period` as the header for these labels. More than 25 numbers must be periods."""
    numbers = [int(match["number"]) for match in map(dates.numbered, labels) if match]
    counts_up = bool(numbers) and max(numbers) <= len(numbers)
    return "period" if counts_up and (has_length or len(numbers) > 25) else "hour"
