"""A table as it stands in a file: its header, its rows, and where each cell is."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

from chp.case import limits
from chp.case.schema import columns
from chp.errors import InputError, Problem
from chp.io.tables import names, units
from chp.io.tables.cells import Cell, is_number, text
from chp.io.tables.time import dates, time_words

Row = tuple[int, Sequence[Cell]]  # its number in the file, and its cells
# Every cell is a Python object while it is read, so fewer fit than in an array.
MOST_CELLS = limits.CELLS // 8
SHOWN = 5  # faults of one kind in one table or column; the rest are counted
TITLE_ROWS = 30
STACKED = -1  # the position of a column that was gathered from several


@dataclass
class Table:
    """Cells by column. `rows` has each row's number in the file, and `positions` each column's index."""

    title: str
    header: list[str]
    header_row: int
    rows: list[int]
    columns: list[Sequence[Cell]]
    positions: list[int] = field(repr=False)
    units: list[str]  # from a row of units below the header
    separator: str = ""
    # For each row, the position and the header of the cell that its stacked columns came from.
    origins: list[tuple[int, str]] = field(default_factory=list, repr=False)

    def place(self, row: int | None = None, column: int | None = None) -> str:
        """Name a cell by file or sheet, row number and column letter. Without a row, name the header."""
        where = f"{self.title}, row {self.header_row if row is None else self.rows[row]}"
        if column is None:
            return where
        position, header = self.positions[column], self.header[column]
        if position == STACKED:
            position, header = self.origins[row or 0]
        return f"{where}, column {letters(position)}" + (f" '{header}'" if header else "")

    def texts(self, column: int) -> list[str]:
        return [text(cell) for cell in self.columns[column]]

    def without_rows(self, unwanted: Collection[int]) -> "Table":
        if not unwanted:
            return self
        kept = sorted(set(range(len(self.rows))).difference(unwanted))
        return replace(
            self,
            rows=[self.rows[row] for row in kept],
            columns=[[cells[row] for row in kept] for cells in self.columns],
            origins=[self.origins[row] for row in kept] if self.origins else [],
        )

    def without_columns(self, unwanted: Collection[int]) -> "Table":
        kept = [column for column in range(len(self.header)) if column not in unwanted]
        return replace(
            self,
            header=[self.header[column] for column in kept],
            columns=[self.columns[column] for column in kept],
            positions=[self.positions[column] for column in kept],
            units=[self.units[column] for column in kept],
        )

    def problem(self, what: str, row: int | None = None, column: int | None = None) -> Problem:
        return Problem(f"{what} ({self.place(row, column)})")


def letters(position: int) -> str:
    return (letters(position // 26 - 1) if position >= 26 else "") + chr(ord("A") + position % 26)


def abridged(problems: Sequence[Problem]) -> list[Problem]:
    """Keep the first `SHOWN` problems and count the rest, so that a wrong column does not give thousands."""
    if len(problems) <= SHOWN:
        return list(problems)
    last = problems[SHOWN - 1]
    more = Problem(f"{last.text}, and {len(problems) - SHOWN:,} more", last.variable, last.where)
    return [*problems[: SHOWN - 1], more]


def find_header(name: str, rows: Sequence[Row]) -> tuple[int, int]:
    """Return a rank of doubt, from 0 (sure) to 4, and the header's index among the non-empty `rows`."""
    known = {*names.DIMENSIONS, *names.TIME_WORDS, "name", "setting", "attribute", "value"}
    known |= set(columns(names.MEMBERS[name])) if name in names.MEMBERS else set()
    top = [cells for _, cells in rows[:TITLE_ROWS]]
    data = _first_data_row(top)
    candidates = [(4, 0)]
    for at, cells in enumerate(top if data is None else top[: data + 1]):
        filled = _filled(cells)
        if _is_comment(cells):
            continue
        named = any(names.word(text(cell)) in known for cell in filled)
        if data is not None and _is_title(cells, top[at + 1 : data], top[data], named):
            continue
        if named and len(filled) > 1:
            return 0, at
        if len(filled) > 1 and name not in names.MEMBERS and time_words.meaning(text(filled[0])):
            candidates.append((1, at))
        elif named:
            candidates.append((2, at))
        elif len(filled) > 1 or cells[0] == "":
            candidates.append((3, at))
    return min(candidates)


def _filled(cells: Sequence[Cell]) -> list[Cell]:
    return [cell for cell in cells if cell != ""]


def _width(cells: Sequence[Cell]) -> int:
    """Count the cells up to the last that is filled."""
    return max(at for at, cell in enumerate(cells, 1) if cell != "")


def _is_comment(cells: Sequence[Cell]) -> bool:
    return str(cells[0]).startswith("#")


def _holds_numbers(cells: Sequence[Cell]) -> bool:
    """Whether a row has several cells and a number among them. A header of hours 1, 2, 3, ... does not."""
    filled = _filled(cells)
    counts_hours = ",".join(map(str, range(1, 24))) in ",".join(map(text, filled))
    return len(filled) > 1 and any(map(is_number, filled)) and not counts_hours


def _first_data_row(rows: Sequence[Sequence[Cell]]) -> int | None:
    """Return the index of the first row with numbers, skipping titles such as one with a year.

    Such a title is told by a fuller row of words between it and the next row with numbers.
    """
    numeric = [at for at, cells in enumerate(rows) if _holds_numbers(cells) and not _is_comment(cells)]
    for at, following in pairwise(numeric):
        if all(len(_filled(cells)) <= len(_filled(rows[at])) for cells in rows[at + 1 : following]):
            return at
    return numeric[-1] if numeric else None


def _is_title(
    cells: Sequence[Cell], below: Sequence[Sequence[Cell]], data: Sequence[Cell], named: bool
) -> bool:
    """Whether a row is a title, because a row `below` it is a better header for the `data`.

    A row that is `named`, with a known column name in it, must also be shorter than the data.
    """
    if named and _width(cells) >= _width(data):
        return False
    # A header may leave the cell above its labels blank.
    count = len(_filled(cells)) + (cells[0] == "")
    return any(
        len(_filled(row)) > count and _width(row) >= _width(data) for row in below if not _holds_units(row)
    )


def tabulate(
    name: str, title: str, rows: list[Row], separator: str = "", header_at: int | None = None
) -> Table:
    """Build a table from a file's rows, leaving out titles and empty columns.

    Only a CSV file has a `separator`, and then no row may be shorter than the header.
    """
    if not rows:
        raise InputError(f"{title} is empty; it needs at least a header")
    at = find_header(name, rows)[1] if header_at is None else header_at
    (header_row, head), body = rows[at], rows[at + 1 :]
    width = max(len(cells) for _, cells in rows[at:])
    if width * len(body) > MOST_CELLS:
        raise InputError(f"{title} has {width * len(body):,} cells; the limit is {MOST_CELLS:,}")
    header = [text(cell) for cell in _padded(head, width)]
    _check_lengths(title, header, body, separator)
    unit_row = [""] * width
    may_have_units = header_at is None and name not in (names.SETTINGS, names.ATTRIBUTES)
    if body and may_have_units and _holds_units(body[0][1]):
        unit_row = [units.stated(text(cell)) for cell in _padded(body.pop(0)[1], width)]
    cells: list[Sequence[Cell]] = list(zip(*(_padded(row, width) for _, row in body), strict=True))
    numbers, positions = [number for number, _ in body], list(range(width))
    table = Table(title, header, header_row, numbers, cells or [()] * width, positions, unit_row, separator)
    empty = {i for i in positions if not header[i] and all(cell == "" for cell in table.columns[i])}
    table = table.without_columns(empty)
    _check_header(table)
    return table


def _padded(cells: Sequence[Cell], width: int) -> list[Cell]:
    return [*cells, *[""] * (width - len(cells))]


def _holds_units(cells: Sequence[Cell]) -> bool:
    """Whether a row gives units. Any other row has a label or a number."""
    texts = [text(cell) for cell in cells]
    if not any(texts[1:]) or any(map(is_number, texts)):
        return False
    unit_like = [units.is_unit_cell(cell) for cell in texts if cell]
    return all(unit_like) or (not units.stated(texts[0]) and any(unit_like))


def _has_hours_across(header: Sequence[str]) -> bool:
    """Whether each row is a day, with hours across. A clock change may shorten a row or repeat a header."""
    hours = sum(map(dates.is_part_of_day, header))
    return hours >= 23 and any(part in ("date", "day") for part in map(time_words.meaning, header))


def _check_header(table: Table) -> None:
    counts = Counter(table.header)
    may_repeat = len(counts) < len(table.header) and _has_hours_across(table.header)
    problems = [
        table.problem("the header appears more than once" if name else "the column has no header", None, i)
        for i, name in enumerate(table.header)
        if i and (not name or (counts[name] > 1 and not may_repeat))
    ]
    if problems:
        raise InputError(abridged(problems))


def _check_lengths(title: str, header: list[str], body: list[Row], separator: str) -> None:
    width = 1 + max(position for position, name in enumerate(header) if name)
    if _has_hours_across(header):
        body = [(number, _padded(cells, width)) for number, cells in body]
    if problems := abridged(list(_ragged(title, body, width, separator))):
        raise InputError(problems)


def _ragged(title: str, body: list[Row], width: int, separator: str) -> Iterator[Problem]:
    for number, cells in body:
        if any(cell != "" for cell in cells[width:]):
            hint = "; a comma within a cell needs quotes around it" if separator == "," else ""
            yield Problem(f"the row runs past the header's {width} columns{hint} ({title}, row {number})")
        elif separator and len(cells) < width:
            yield Problem(f"the row has {len(cells)} of the header's {width} cells ({title}, row {number})")
