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
    """Whether a field can be given as one value for each member, in a column of the members' table."""
    return all(dim == "time" or dim in field.optional for dim in field.dims[1:])


def looks_numeric(cells: Sequence[Cell]) -> bool:
    """Whether all filled cells are numbers. A code such as 007 counts as text."""
    return all(is_number(c) and not (text(c)[0] == "0" and text(c)[1:2].isdigit()) for c in cells if c != "")


def key_column(dim: str, table: Table) -> int | None:
    """Return the column that names the members. Only a `NUMBERED` table may have none, which gives None."""
    words = [names.word(header) for header in table.header]
    for word in (dim, "name") if dim in NUMBERED else (dim, "name", ""):
        if word in words:
            return words.index(word)
    if dim in NUMBERED:
        return None
    hint = did_you_mean(table.header[0], [dim, "name"])
    raise InputError(table.problem(f"a column '{dim}' or 'name' must name each {dim}{hint}", None, 0))


def labels(dim: str, table: Table) -> list[Any]:
    if (column := key_column(dim, table)) is None:
        return list(range(1, len(table.rows) + 1))
    member_names = [text(cell) for cell in table.columns[column]]
    first: dict[str, int] = {}
    problems = []
    for row, label in enumerate(member_names):
        if not label:
            problems.append(table.problem(f"the {dim} has no name", row, column))
        elif (earlier := first.setdefault(label, row)) != row:
            problems.append(
                table.problem(f"{dim} '{label}' is in row {table.rows[earlier]} too", row, column)
            )
    if problems:
        raise InputError(problems)
    return member_names


def fields(dim: str, table: Table, settings: Settings, problems: list[Problem]) -> dict[int, Field]:
    """Return the field that each column holds. Add a problem for each column that cannot be read as one."""
    known = {name: field for column, field in columns(dim).items() for name in (column, field.name)}
    key, field_of = key_column(dim, table), dict[int, Field]()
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
        elif field.name in (earlier.name for earlier in field_of.values()):
            what = f"{field.name} has more than one column"
        else:
            field_of[column] = field
            continue
        problems.append(table.problem(what, None, column))
    return field_of
