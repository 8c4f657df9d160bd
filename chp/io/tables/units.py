"""Find the units in a table's headers and cells, and check them against a field's. None is converted.

Units stand among labels here, so only their usual symbols count. `chp.case.units` says what each means.
"""

import re
from functools import lru_cache

from chp.case.units import Unit, parse
from chp.io.tables.currencies import SIGNS, is_currency

_CURRENCY = f"(?:currency|{'|'.join(map(re.escape, SIGNS))})"
_SYMBOL = re.compile(
    rf"[km]?{_CURRENCY}|[kmgt]wh?|mwh?_?el?|mwh(?:fuel|_?th)|gj|mmbtu|h|hrs?|hours?|min|kg"
    r"|(?:t|tonnes?)(?:co2)?|fraction|p\.?u\.?|-|1|%|ohms?|start"
)
_ANY_UNIT = re.compile(rf"[kmgt]wh?(?![a-z]{{2}})|%|/\s*[kmgt]?wh|^{_CURRENCY}$|^p\.?u\.?$|^fraction|^h$")
_OF_TIME_COLUMN = re.compile(r"utc|local|[ymdhs:./-]{5,}")
# What a row of units has in a column without one.
_NO_UNIT = ("", "-", "\u2013", "\u2014", "unit", "units", "text", "n/a")


def _compact(unit: str) -> str:
    return re.sub(r"\s", "", unit.casefold().replace(" per ", "/"))


def is_unit(text: str) -> bool:
    """Whether the brackets after a label hold a unit, rather than a part of the label."""
    return bool(_ANY_UNIT.search(text.casefold())) or is_currency(text.partition("/")[0])


def stated(cell: str) -> str:
    """Return the unit in a cell of a row of units, without its brackets."""
    unit = cell.strip("()[] ").removeprefix("in ")
    return "" if unit.casefold() in _NO_UNIT else unit


def is_unit_cell(cell: str) -> bool:
    """Whether the cell holds a unit and nothing else, or says that there is none."""
    unit = stated(cell)
    if not unit or len(unit) >= 40:
        return not unit
    unit = _compact(unit)
    return all(map(_SYMBOL.fullmatch, unit.split("/"))) or bool(_OF_TIME_COLUMN.fullmatch(unit))


def is_money(unit: str) -> bool:
    return unit.startswith("currency")


def is_share(unit: str) -> bool:
    """Whether a percentage makes sense in a field of this unit."""
    return unit.startswith("fraction") or unit in ("MW/MW", "", "any one unit")


@lru_cache(maxsize=1024)
def fits(given: str, unit: str, currency: str = "") -> bool:
    """Whether `given` spells a field's unit. A currency alone will do for any price or cost."""
    if not given or unit in ("", "any one unit"):
        return True
    given = _compact(given)
    if currency:
        given = re.sub(f"^{re.escape(currency.casefold())}(?=/|$)", "currency", given)
    if is_money(unit) and re.fullmatch(_CURRENCY, given):
        return True
    if unit == "currency":
        given = re.sub("/(?:start|stop)$", "", given)
    symbols, parts = given.split("/"), unit.split("/")
    return len(symbols) == len(parts) and all(map(_is_same, map(_meaning, symbols), map(parse, parts)))


def _meaning(symbol: str) -> Unit | None:
    """Parse one side of a unit such as `eur/mwh`. `start` is no unit by itself, though it parses as 1."""
    if not _SYMBOL.fullmatch(symbol) or symbol == "start":
        return None
    return parse("currency" if is_currency(symbol) else "1" if symbol == "-" else symbol)


def _is_same(given: Unit | None, wanted: Unit | None) -> bool:
    """Whether two units are equal. A field's MWh are electricity unless its unit says fuel."""
    if not given or not wanted or (given.size, given.powers) != (wanted.size, wanted.powers):
        return False
    return given.substance in ("", wanted.substance or "electricity")


def fits_cell(given: str, unit: str) -> bool:
    """Whether the text beside a number is the field's own unit. A field without a unit allows none."""
    return not given or (unit not in ("", "any one unit") and fits(given, unit))
