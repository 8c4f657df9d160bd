"""Which columns of a field's table label its rows, and which holds the values of a long table."""

from collections.abc import Collection, Mapping

from chp.case.schema import FIELDS, Field
from chp.errors import InputError
from chp.io.tables import names, units
from chp.io.tables.cells import is_empty, is_number, is_truth
from chp.io.tables.grid import Table

Known = Mapping[str, Collection[str]]  # the labels of each dimension, as far as other tables give them

_OTHER_NAMES = {
    "zone": "country area bus node region market location bidding_zone price_area market_area map bzn",
    "generator": "unit plant gen resource station",
    "link": "interconnector",
    "fuel": "carrier",
}
# Words for a field's values in other people's tables, besides those in the field's name.
_VALUE_WORDS = {
    "demand": "load consumption",
    "exogenous_supply": "generation production",
    "availability": "factor cf",
    "marginal_cost": "price",
    "power_max": "capacity",
    "link_capacity": "ntc atc",
}


def find(field: Field, table: Table, known: Known, skipped: Collection[int]) -> dict[str, int]:
    """Return the column that labels each dimension other than time.

    It is recognised by the dimension's name or a synonym in its header, or by known labels in its cells.
    """
    columns = [column for column in range(len(table.header)) if column not in skipped]
    keys: dict[str, int] = {}
    for column in columns:
        word = names.word(table.header[column])
        dim = field.table if word == "name" else word
        if dim in field.dims and keys.setdefault(dim, column) != column:
            raise InputError(table.problem(f"more than one column gives the {dim}; keep one", None, column))
    taken = {names.key(label) for dim in field.dims if dim not in keys for label in known.get(dim, ())}
    for dim in (dim for dim in field.dims if dim != "time" and dim not in keys):
        rest = [column for column in columns if column not in keys.values()]
        if len(rest) < 2 or field.name not in FIELDS:
            continue
        for column in rest:
            if names.key(table.header[column]) not in taken and _gives(dim, table, column, known, len(rest)):
                keys.setdefault(dim, column)
    return keys


def _gives(dim: str, table: Table, column: int, known: Known, width: int) -> bool:
    """Whether a column holds labels of `dim`. `width` counts the columns that have no role yet."""
    word = names.word(table.header[column])
    for suffix in ("name", "code", "id"):
        word = word.removesuffix(suffix).removesuffix("_")
    named = word in (dim, *_OTHER_NAMES.get(dim, "").split())
    if not named and is_number(table.columns[column][0]):
        return False
    cells = set(table.texts(column))
    if any(map(is_number, cells)):  # buses are often numbered
        return named and width == 2 and all(cell.isdecimal() or not is_number(cell) for cell in cells)
    has_labels = not cells.isdisjoint(known.get(dim, ()))
    has_names = not all(is_empty(cell) or is_truth(cell) or units.is_unit_cell(cell) for cell in cells)
    return (has_labels or has_names) if named else (has_labels and has_names)


def value_words(field: Field) -> tuple[str, ...]:
    return "value", field.name, field.column


def describes(field: Field, header: str) -> bool:
    """Whether a header speaks of the field's values, as `Actual load [MW]` does of demand."""
    words = {"value", "quantity", *field.column.split("_"), *_VALUE_WORDS.get(field.name, "").split()}
    if names.word(header) in FIELDS:
        return names.word(header) == field.name
    return bool(words.intersection(names.words(header))) or units.is_unit_cell(header)
