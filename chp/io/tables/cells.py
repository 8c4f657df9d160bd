"""Text, numbers and truth values in cells."""

import re
from collections import Counter
from collections.abc import Iterable
from math import inf

# A workbook tells numbers from text; in a CSV file all is text.
Cell = str | float

_TRUTH = {
    **dict.fromkeys(("true", "yes", "y", "t", "1", "1.0", "1,0", "on", "wahr", "vrai", "waar", "ja"), 1.0),
    **dict.fromkeys(("false", "no", "n", "f", "0", "0.0", "0,0", "off", "falsch", "faux", "onwaar"), 0.0),
    "nein": 0.0,
}
NO_VALUE = ("nan", "na", "n/a", "#n/a", "null", "none", "-")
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


def protect(text: str) -> str:
    """Text behind an apostrophe where a spreadsheet would run it, and between two where it is padded."""
    risky = text.startswith(("=", "+", "-", "@", "'"))
    if text != text.strip() or (risky and text.endswith("'")):
        return f"'{text}'"
    return f"'{text}" if risky else text


def text(cell: Cell) -> str:
    """What `protect` was given. Any other apostrophe is a part of the name, as in 's-Hertogenbosch."""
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


def is_number(cell: Cell) -> bool:
    return not isinstance(cell, str) or any(style.fullmatch(_bare(cell)) for style in _STYLES.values())


def is_unsure(cell: Cell) -> bool:
    """1,234 and 1.234 are each two numbers, a thousand times apart."""
    return isinstance(cell, str) and bool(_EITHER.fullmatch(_bare(cell)))


def _bare(cell: str) -> str:
    return cell.replace("\u2212", "-").removesuffix("%").rstrip()


def decimal_mark(cells: Iterable[Cell], separator: str, given: str | None) -> str:
    """The decimal mark of one table; empty if a number such as 1,234 leaves it open."""
    texts = [cell for cell in cells if isinstance(cell, str)]
    if separator == "," and not given and "," not in "".join(texts):
        return "."
    marked = {_bare(cell) for cell in texts if "." in cell or "," in cell}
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
    if not isinstance(cell, str):
        return cell
    if mark == "." and _SIMPLE.fullmatch(cell):
        return float(cell)
    bare, percent = _bare(cell), cell.endswith("%")
    if _STYLES[mark].fullmatch(bare) and (not percent or unit.startswith("fraction")):
        return float(bare.translate(_PLAIN[mark])) / (100 if percent else 1)
    if cell.casefold() in _INFINITE:
        return _INFINITE[cell.casefold()]
    why = f"; the decimal mark of this table is '{mark}'" if is_number(cell) and not percent else ""
    raise ValueError(f"must be a number{f' ({unit})' if unit else ''}, not {cell!r:.40}{why}")
