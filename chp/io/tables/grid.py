"""A table as it stands in a file: its header, its rows, and where each cell is."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from chp.case import limits
from chp.case.schema import columns
from chp.errors import InputError, Problem
from chp.io.tables import names
from chp.io.tables.cells import Cell, is_number, text

Row = tuple[int, Sequence[Cell]]  # its number in the file, and its cells
# Every cell is a Python object while it is read, so fewer fit than in an array.
MOST_CELLS = limits.CELLS // 8
SHOWN = 5  # faults of one kind in one table or column; the rest are counted
TITLE_ROWS = 30


@dataclass
class Table:
    title: str
    header: list[str]
    header_row: int
    rows: list[int]
    columns: list[Sequence[Cell]]
    positions: list[int] = field(repr=False)
    separator: str = ""

    def place(self, row: int | None = None, column: int | None = None) -> str:
        """A cell in a spreadsheet's terms. Without a row, it is the header."""
        where = f"{self.title}, row {self.header_row if row is None else self.rows[row]}"
        if column is None:
            return where
        name = f" '{self.header[column]}'" if self.header[column] else ""
        return f"{where}, column {letters(self.positions[column])}{name}"

    def problem(self, what: str, row: int | None = None, column: int | None = None) -> Problem:
        return Problem(f"{what} ({self.place(row, column)})")


def letters(position: int) -> str:
    return (letters(position // 26 - 1) if position >= 26 else "") + chr(ord("A") + position % 26)


def abridged(problems: Sequence[Problem]) -> list[Problem]:
    """A wrong column of a year's hours is one fault, not thousands."""
    if len(problems) <= SHOWN:
        return list(problems)
    last = problems[SHOWN - 1]
    more = Problem(f"{last.text}, and {len(problems) - SHOWN:,} more", last.variable, last.where)
    return [*problems[: SHOWN - 1], more]


def find_header(name: str, rows: Sequence[Row]) -> tuple[int, int]:
    """How sure it is (0 is best) and where the header stands among rows that are not empty."""
    known = {*names.DIMENSIONS, *names.TIME_WORDS, "name", "setting", "attribute", "value"}
    known |= set(columns(names.MEMBERS[name])) if name in names.MEMBERS else set()
    found = [(3, 0)]
    for at, (_, cells) in enumerate(rows[:TITLE_ROWS]):
        filled = [cell for cell in cells if cell != ""]
        if str(filled[0]).startswith("#") and cells[0] != "":
            continue
        named = any(names.word(text(cell)) in known for cell in filled)
        if named and len(filled) > 1:
            return 0, at
        if named:
            found.append((1, at))
        elif len(filled) > 1 or cells[0] == "":
            found.append((2, at))
        if len(filled) > 1 and any(map(is_number, filled)):
            break  # data: a title holds no row of numbers
    return min(found)


def tabulate(name: str, title: str, rows: list[Row], separator: str = "") -> Table:
    """Leave out titles and empty columns. A CSV file has a `separator`, and rows of one length."""
    if not rows:
        raise InputError(f"{title} is empty; it needs at least a header")
    at = find_header(name, rows)[1]
    (header_row, head), body = rows[at], rows[at + 1 :]
    width = max(len(cells) for _, cells in rows[at:])
    if width * len(body) > MOST_CELLS:
        raise InputError(f"{title} has {width * len(body):,} cells; the limit is {MOST_CELLS:,}")
    header = [text(cell) for cell in head] + [""] * (width - len(head))
    last = max(position for position, each in enumerate(header) if each)
    if problems := abridged(list(_ragged(title, body, last + 1, separator))):
        raise InputError(problems)
    padded = ([*cells, *[""] * (width - len(cells))] for _, cells in body)
    cells: list[Sequence[Cell]] = list(zip(*padded, strict=True)) or [()] * width
    kept = [i for i in range(width) if header[i] or any(cell != "" for cell in cells[i])]
    numbers = [number for number, _ in body]
    table = Table(
        title, [header[i] for i in kept], header_row, numbers, [cells[i] for i in kept], kept, separator
    )
    counts = Counter(table.header)
    problems = [
        table.problem("the header appears more than once" if each else "the column has no header", None, i)
        for i, each in enumerate(table.header)
        if i and (not each or counts[each] > 1)
    ]
    if problems:
        raise InputError(abridged(problems))
    return table


def _ragged(title: str, body: list[Row], width: int, separator: str) -> Iterator[Problem]:
    for number, cells in body:
        if any(cell != "" for cell in cells[width:]):
            hint = "; a comma within a cell needs quotes around it" if separator == "," else ""
            yield Problem(f"the row runs past the header's {width} columns{hint} ({title}, row {number})")
        elif separator and len(cells) < width:
            yield Problem(f"the row has {len(cells)} of the header's {width} cells ({title}, row {number})")
