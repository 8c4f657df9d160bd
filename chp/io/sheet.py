"""A CSV file of another tool, as people save it: with any separator, decimal mark and encoding."""

import re
from collections.abc import Sequence
from math import nan
from pathlib import Path

import numpy as np

from chp.errors import InputError, Problem, did_you_mean
from chp.io.tables import cells, folder, names
from chp.io.tables.grid import Table, abridged
from chp.io.text import TextOptions

_BLANKS = ("", "na", "nan", "n/a", "#n/a")


class Sheet:
    """A CSV file whose header is its first row below any title. Errors name the file, row and column."""

    def __init__(self, path: Path, options: TextOptions) -> None:
        try:
            self.table: Table = folder.read_plain_table(path, options.encoding)
        except InputError as error:
            texts = [problem.text for problem in error.problems]
            raise InputError(
                [Problem(text if path.name in text else f"{text} ({path.name})") for text in texts]
            ) from None
        self.header, self._decimal = self.table.header, options.decimal
        self._columns = {_letters(header): at for at, header in enumerate(self.header)}
        self._mark: str | None = None

    def __len__(self) -> int:
        return len(self.table.rows)

    def __contains__(self, column: str) -> bool:
        return _letters(column) in self._columns

    def _at(self, column: str | int) -> int:
        if isinstance(column, int):
            return column
        if column in self.header:
            return self.header.index(column)
        if column not in self:
            raise InputError(
                self.table.problem(f"the column '{column}' is missing{did_you_mean(column, self.header)}")
            )
        return self._columns[_letters(column)]

    def fault(self, what: str, row: int, column: str | int) -> InputError:
        return InputError(self.table.problem(what, row, self._at(column)))

    def texts(self, column: str | int) -> list[str]:
        """Return a column as text. If it is asked for by name, an ID that was saved as 101.0 becomes 101."""
        texts = self.table.texts(self._at(column))
        return texts if isinstance(column, int) else [re.sub(r"^(\d+)[.,]0$", r"\1", text) for text in texts]

    def labels(self, column: str) -> list[str]:
        """Return a column of row names, refusing a blank or repeated one."""
        labels, first = self.texts(column), dict[str, int]()
        for row, label in enumerate(labels):
            if not label or first.setdefault(label, row) != row:
                raise self.fault(f"'{label}' is in an earlier row too" if label else "is blank", row, column)
        return labels

    def numbers(self, column: str | int, unit: str = "", blank: float | None = None) -> np.ndarray:
        """Parse a column of numbers. An empty cell or NA reads as `blank`, and is refused if that is None."""
        at = self._at(column)
        given, parsed, problems = self.table.columns[at], {}, []
        for cell in dict.fromkeys(given):
            try:
                is_blank = blank is not None and str(cell).casefold() in _BLANKS
                parsed[cell] = blank if is_blank else cells.number(cell, self._decimal_mark(), unit)
            except ValueError as error:
                parsed[cell] = nan
                problems.append(self.table.problem(str(error), given.index(cell), at))
        if problems:
            raise InputError(abridged(problems))
        return np.array([parsed[cell] for cell in given], float)

    def truths(self, column: str | int) -> list[bool | None]:
        truths: list[bool | None] = []
        for row, cell in enumerate(self.table.columns[self._at(column)]):
            try:
                truths.append(None if cell == "" else bool(cells.truth(cell)))
            except ValueError as error:
                raise self.fault(str(error), row, column) from None
        return truths

    def _decimal_mark(self) -> str:
        if self._mark is None:
            self._mark = cells.decimal_mark(
                _numbers_in(self.table.columns), self.table.separator, self._decimal
            )
        if not self._mark:
            text = "its numbers may have a decimal mark or a thousands mark; give --decimal , or --decimal ."
            raise InputError(f"{self.table.title}: {text}")
        return self._mark


def _letters(header: str) -> str:
    """Return only a header's letters and digits, in lower case."""
    return "".join(names.words(header))


def _numbers_in(columns: Sequence[Sequence[cells.Cell]]) -> set[cells.Cell]:
    return {cell for column in columns for cell in set(column) if str(cell).lstrip("+-")[:1].isdigit()}
