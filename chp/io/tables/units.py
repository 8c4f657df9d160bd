"""Units and currencies as people spell them. They are checked against a field's unit, never converted."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from chp.errors import Problem

_DOLLARS = ("usd", "cad", "aud", "nzd", "sgd", "hkd", "twd", "mxn", "clp", "cop", "ars", "brl")
_CROWNS = ("dkk", "nok", "sek", "isk")
_CODES = (
    *(*_DOLLARS, *_CROWNS, "eur", "gbp", "chf", "pln", "czk", "huf", "ron", "bgn", "rsd", "try", "uah"),
    *("rub", "jpy", "cny", "krw", "inr", "idr", "myr", "php", "thb", "vnd", "zar", "ils", "aed", "sar"),
)
# The codes that each spelling may stand for.
_CURRENCIES = {
    **{code: {code} for code in _CODES},
    **{sign: {"eur"} for sign in ("€", "euro", "euros")},
    **{sign: set(_DOLLARS) for sign in ("$", "dollar", "dollars")},
    **{sign: {"gbp"} for sign in ("£", "pound", "pounds")},
    **{sign: set(_CROWNS) for sign in ("kr", "kr.")},
    **{"us$": {"usd"}, "c$": {"cad"}, "ca$": {"cad"}, "a$": {"aud"}, "au$": {"aud"}, "nz$": {"nzd"}},
    **{"r$": {"brl"}, "¥": {"jpy", "cny"}, "rmb": {"cny"}, "₹": {"inr"}, "₩": {"krw"}, "₺": {"try"}},
    **{"₽": {"rub"}, "zł": {"pln"}, "kč": {"czk"}, "ft": {"huf"}, "lei": {"ron"}, "fr.": {"chf"}},
}
_CURRENCY = f"(?:currency|{'|'.join(map(re.escape, _CURRENCIES))})"
_SPELLINGS = {
    "h": "(?:h|hrs?|hours?)",
    "t": "(?:t|tonnes?)(?:co2)?",
    "currency": _CURRENCY,
    "fraction": r"(?:fraction|p\.?u\.?|-|1)",
    "MWh fuel": "mwh(?:fuel|_?th)?",
    "MWh": "mwh(?:_?el?)?",
    "MW": "mw(?:_?el?)?",
}
_ANY_UNIT = re.compile(rf"[kmgt]wh?(?![a-z]{{2}})|%|/\s*[kmgt]?wh|^{_CURRENCY}$|^p\.?u\.?$|^fraction|^h$")
_QUANTITY = "|".join((*_SPELLINGS.values(), f"[km]{_CURRENCY}", "[kmgt]wh?|%|min|kg|gj|mmbtu|ohms?|start"))
_ONLY_A_UNIT = re.compile(rf"(?:{_QUANTITY})(?:/(?:{_QUANTITY}))*|utc|local|[ymdhs:./-]{{5,}}")
# What a row of units has in a column without one.
_NO_UNIT = ("", "-", "\u2013", "\u2014", "unit", "units", "text", "n/a")


def _compact(unit: str) -> str:
    return re.sub(r"\s", "", unit.casefold().replace(" per ", "/"))


def is_unit(text: str) -> bool:
    """Whether the brackets after a label hold a unit, rather than a part of the label."""
    return bool(_ANY_UNIT.search(text.casefold())) or is_currency(text.partition("/")[0])


def stated(cell: str) -> str:
    """The unit in a cell of a row of units, without its brackets."""
    unit = cell.strip("()[] ").removeprefix("in ")
    return "" if unit.casefold() in _NO_UNIT else unit


def is_unit_cell(cell: str) -> bool:
    """Whether the cell holds a unit and nothing else, or says that there is none."""
    unit = stated(cell)
    return not unit or (len(unit) < 40 and bool(_ONLY_A_UNIT.fullmatch(_compact(unit))))


def is_currency(text: str) -> bool:
    return text.casefold() in _CURRENCIES


def is_money(unit: str) -> bool:
    return unit.startswith("currency")


def is_share(unit: str) -> bool:
    """Whether a percentage makes sense in a field of this unit."""
    return unit.startswith("fraction") or unit in ("MW/MW", "", "any one unit")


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
    pattern = "/".join(_SPELLINGS.get(part, re.escape(part.casefold())) for part in unit.split("/"))
    return bool(re.fullmatch(pattern, given))


def fits_cell(given: str, unit: str) -> bool:
    """In a cell, text beside the number passes only as the field's own unit."""
    return not given or (unit not in ("", "any one unit") and fits(given, unit))


@dataclass
class Currencies:
    """The currencies that a case's tables name, each with the first place where it stands."""

    setting: str = ""
    places: dict[str, str] = field(default_factory=dict)

    def note(self, unit: str, place: str) -> None:
        sign = unit.replace(" per ", "/").partition("/")[0].strip()
        if is_currency(sign):
            self.places.setdefault(sign, place)

    def conflicts(self) -> Iterator[Problem]:
        named = [(self.setting, "the setting currency")] if self.setting else []
        named += self.places.items()
        for at, (sign, place) in enumerate(named):
            others = [each for each in named[:at] if not _codes(each[0]) & _codes(sign)]
            if others:
                yield Problem(
                    f"{sign} is another currency than {others[0][0]} ({others[0][1]}), and nothing was "
                    f"converted; give every price and cost in one currency ({place})"
                )


def _codes(name: str) -> set[str]:
    """The setting is free text, such as `EUR (2020)`."""
    spellings = (name.casefold(), *re.findall(r"[a-z]+|\S", name.casefold()))
    return next((_CURRENCIES[each] for each in spellings if each in _CURRENCIES), {name.casefold()})
