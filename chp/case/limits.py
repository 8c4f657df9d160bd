"""Sizes past which input is refused before anything is allocated."""

from collections.abc import Mapping
from math import prod
from typing import Any

from chp.case.schema import FIELDS
from chp.errors import InputError

FILE_BYTES = 2**31  # a NetCDF file
TEXT_BYTES = 2**28  # JSON, CSV or a workbook, once unpacked
NESTING = 32  # brackets in JSON
DIMENSION = 1_000_000  # labels along one dimension
CELLS = 250_000_000  # values in one file, or in one field spread over its dimensions


def check_sizes(sizes: Mapping[Any, int], cells: int, source: object = "") -> None:
    """Refuse dimensions, or a count of values, that no real case has."""
    problems = [
        f"dimension '{dim}' has {size:,} labels; the limit is {DIMENSION:,}"
        for dim, size in sizes.items()
        if size > DIMENSION
    ]
    if cells > CELLS:
        problems.append(f"it needs {cells:,} values; the limit is {CELLS:,}")
    if problems:
        raise InputError(problems, source)


def check_case_sizes(sizes: Mapping[Any, int], source: object = "") -> None:
    """Refuse a case of these dimensions if one of them, or any field spread over them, is too large."""
    cells = max(prod(sizes.get(dim, 1) for dim in field.dims) for field in FIELDS.values())
    check_sizes(sizes, cells, source)
