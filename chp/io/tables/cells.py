"""Text, numbers and truth values in cells."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from math import inf
from typing import NamedTuple, Self

from chp.io.tables import units
from chp.io.tables.currencies import is_currency

# A workbook tells numbers from text; in a CSV file all is text.
Cell = str | float

_TRUTH = {
    **dict.fromkeys(("true", "yes", "y", "t", "1", "1.0", "1,0", "on", "wahr", "vrai", "waar", "ja"), 1.0),
    **dict.fromkeys(("false", "no", "n", "f", "0", "0.0", "0,0", "off", "falsch", "faux", "onwaar"), 0.0),
    "nein": 0.0,
}
NO_VALUE = ("nan", "na", "n/a", "#n/a", "null", "none", "-", "n/e")
_INFINITE = {"inf": inf, "+inf": inf, "infinity": inf, "∞": inf, "-inf": -inf}
_SPACES = " \u00a0\u202f\u2009'\u2019"
_STYLES = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}([{group}{_SPACES}])\d{{3}}(?:\1\d{{3}})*)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}
_PLAIN = {mark: str.maketrans({**dict.fromkeys(group + _SPACES), mark: "."}) for mark, group in (".,", ",.")}
_SIMPLE = re.compile(r"-?[0-9]+(?:\.[0-9]*)?")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_AMOUNT = re.compile(
    rf"(?P<before>\D*?)(?P<digits>[.,]?\d(?:[\d.,{_SPACES}]*\d)?(?:[eE][+-]?\d+)?)(?:[.,]-*)?(?P<after>(?:\D.*)?)"
)
_SIGNS = str.maketrans(dict.fromkeys("+-()"))


class Formatted(float):
    """A workbook's number that is shown with a percent or currency sign."""

    sign: str

    def __new__(cls, value: float, sign: str) -> Self:
        cell = super().__new__(cls, value)
        cell.sign = sign
        return cell

    # Equal cells are parsed once, and 40% must not pass for a plain 0.4.
    def __eq__(self, other: object) -> bool:
        return isinstance(other, Formatted) and (float(self), self.sign) == (float(other), other.sign)

    def __hash__(self) -> int:
        return hash((float(self), self.sign))


class Amount(NamedTuple):
    """A cell such as `-€1,200.50` in its parts. `signs` has 0 in place of the digits: `-0`, `0-` or `(0)`."""

    digits: str
    unit: str = ""
    signs: str = "0"


def protect(text: str) -> str:
    """Escape text for a spreadsheet.

    What looks like a formula gets an apostrophe before it, and padded text one on either side.
    """
    risky = text.startswith(("=", "+", "-", "@", "'"))
    if text != text.strip() or (risky and text.endswith("'")):
        return f"'{text}'"
    return f"'{text}" if risky else text


def text(cell: Cell) -> str:
    """Return a cell as text, undoing `protect`. Any other apostrophe stays, as in 's-Hertogenbosch."""
    if not isinstance(cell, str):
        return repr(cell).removesuffix(".0")
    if cell.startswith("'"):
        return next((inner for inner in (cell[1:-1], cell[1:]) if protect(inner) == cell), cell)
    return cell


def truth(cell: Cell) -> float:
    try:
        return _TRUTH[text(cell).casefold()]
    except KeyError:
        raise ValueError(f"must be true or false, not {cell!r:.40}") from None


def is_truth(cell: Cell) -> bool:
    return text(cell).casefold() in _TRUTH


def is_number(cell: Cell) -> bool:
    """Whether the cell is a plain number or a percentage."""
    if not isinstance(cell, str):
        return True
    bare = cell.replace("\u2212", "-").removesuffix("%").rstrip()
    return any(style.fullmatch(bare) for style in _STYLES.values())


def is_empty(cell: Cell) -> bool:
    return isinstance(cell, str) and (not cell or cell.casefold() in NO_VALUE)


def is_unsure(cell: Cell) -> bool:
    """Whether the cell is like 1,234 or 1.234, whose mark may be a decimal or a thousands mark."""
    return isinstance(cell, str) and bool(_EITHER.fullmatch(_amount(cell).digits))


def unit_of(cell: Cell) -> str:
    """Return the unit or currency that stands beside a number."""
    if isinstance(cell, str):
        return "" if _SIMPLE.fullmatch(cell) else _amount(cell).unit
    return cell.sign if isinstance(cell, Formatted) else ""


def _amount(cell: str) -> Amount:
    if cell.isascii() and cell.replace(".", "").replace(",", "").isdecimal():
        return Amount(cell)
    # Digits may be full-width and the minus a dash. A raised digit is a footnote, and stays.
    typed = "".join(unicodedata.normalize("NFKC", char) if char >= "\uff00" else char for char in cell[:80])
    typed = typed.replace("\u2212", "-").replace("\u2013", "-")
    if typed.count("-") == 1 and is_currency(sign := typed.replace("-", "").strip()):
        return Amount("0", sign)  # zero in a spreadsheet's accounting format
    if len(cell) > 80 or not (parts := _AMOUNT.fullmatch(typed)):
        return Amount(cell)
    before, after = (parts[side].translate(_SIGNS).strip() for side in ("before", "after"))
    if before and not (is_currency(before) and after[:1] in ("", "/")):
        return Amount(cell)
    signs = re.sub(r"[^-+()#]", "", f"{parts['before']}#{parts['after']}").replace("#", "0")
    return Amount(parts["digits"], before + after, signs)


def decimal_mark(cells: Iterable[Cell], separator: str, given: str | None) -> str:
    """Infer a table's decimal mark from its cells. Empty if a number such as 1,234 leaves it open."""
    texts = [cell for cell in cells if isinstance(cell, str)]
    if separator == "," and not given and "," not in "".join(texts):
        return "."
    marked = {_amount(cell).digits for cell in texts if "." in cell or "," in cell}
    unsure = {cell for cell in marked if is_unsure(cell)}
    votes = Counter(mark for mark, style in _STYLES.items() for _ in filter(style.fullmatch, marked - unsure))
    ordinary = separator == "," and not votes[","] and not any("," in cell for cell in unsure)
    if ordinary and (votes or not given):
        return "."
    if given and (unsure or len(votes) != 1):
        return given
    if votes:
        return votes.most_common(1)[0][0]
    return "" if unsure else "."


def number(cell: Cell, mark: str, unit: str) -> float:
    """Parse a cell as a number. A unit beside it must be `unit`: nothing is converted but a percentage."""
    if not isinstance(cell, str):
        if cell and unit_of(cell) == "%" and not units.is_share(unit):
            raise ValueError(f"must be a number ({unit}), not the percentage {cell * 100:g}%")
        return float(cell)
    if mark == "." and _SIMPLE.fullmatch(cell):
        return float(cell)
    if cell.casefold() in _INFINITE:
        return _INFINITE[cell.casefold()]
    amount = _amount(cell)
    negative = ("-0", "0-", "(0)") if units.is_money(unit) else ("-0",)
    fits = units.is_share(unit) if amount.unit == "%" else units.fits_cell(amount.unit, unit)
    why = ""
    if fits and amount.signs in ("0", "+0", *negative):
        if _STYLES[mark].fullmatch(amount.digits):
            size = float(amount.digits.translate(_PLAIN[mark])) / (100 if amount.unit == "%" else 1)
            return -size if amount.signs in negative else size
        why = f"; the decimal mark of this table is '{mark}'" if is_number(amount.digits) else ""
    raise ValueError(f"must be a number{f' ({unit})' if unit else ''}, not {cell!r:.40}{why}")
