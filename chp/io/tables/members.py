"""The table of a dimension, such as generators: a row for each member and a column for each field."""

from collections.abc import Sequence
from typing import Any

from chp.case.schema import NUMBERED, Field, columns
from chp.errors import InputError, Problem, did_you_mean
from chp.io.tables import names
from chp.io.tables.cells import Cell, is_number, text
from chp.io.tables.grid import Table
from chp.io.tables.layout import is_row_count
from chp.io.tables.settings import Settings


def fits_column(field: Field) -> bool:
    """Whether one value can say all there is to say about a member."""
    return all(dim == "time" or dim in field.optional for dim in field.dims[1:])


def looks_numeric(cells: Sequence[Cell]) -> bool:
    """A code such as 007 is text."""
    return all(is_number(c) and not (text(c)[0] == "0" and text(c)[1:2].isdigit()) for c in cells if c != "")


def key_column(dim: str, table: Table) -> int | None:
    """Only the tables whose rows are `NUMBERED` may do without."""
    words = [names.word(header) for header in table.header]
    for each in (dim, "name") if dim in NUMBERED else (dim, "name", ""):
        if each in words:
            return words.index(each)
    if dim in NUMBERED:
        return None
    hint = did_you_mean(table.header[0], [dim, "name"])
    raise InputError(table.problem(f"a column '{dim}' or 'name' must name each {dim}{hint}", None, 0))


def labels(dim: str, table: Table) -> list[Any]:
    if (column := key_column(dim, table)) is None:
        return list(range(1, len(table.rows) + 1))
    found = [text(cell) for cell in table.columns[column]]
    first: dict[str, int] = {}
    problems = []
    for row, label in enumerate(found):
        if not label:
            problems.append(table.problem(f"the {dim} has no name", row, column))
        elif (earlier := first.setdefault(label, row)) != row:
            problems.append(
                table.problem(f"{dim} '{label}' is in row {table.rows[earlier]} too", row, column)
            )
    if problems:
        raise InputError(problems)
    return found


def fields(dim: str, table: Table, settings: Settings, problems: list[Problem]) -> dict[int, Field]:
    """The field of each column."""
    known = {name: field for column, field in columns(dim).items() for name in (column, field.name)}
    key, found = key_column(dim, table), dict[int, Field]()
    for column, header in enumerate(table.header):
        if column == key or (column == 0 and (is_row_count(table) or (key is None and not header))):
            continue
        word = names.word(header)
        field = known.get(word) or next((f for n, f in known.items() if n.replace("_", "") == word), None)
        if word.startswith("x_"):
            field = settings.extra(word, (dim,), looks_numeric(table.columns[column]))
        if field is None:
            hint = did_you_mean(word, known) or " (docs/case-format.md lists them)"
            what = f"not a field{hint}; columns of your own begin with x_"
        elif not fits_column(field):
            what = f"varies by {field.dims[1]}, so it goes in a table of its own, {field.name}"
        elif field.name in (each.name for each in found.values()):
            what = f"{field.name} has more than one column"
        else:
            found[column] = field
            continue
        problems.append(table.problem(what, None, column))
    return found
