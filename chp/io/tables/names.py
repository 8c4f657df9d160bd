"""What tables and columns are called, however they are typed."""

import difflib
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator

from chp.case.schema import FIELDS, POSITIONS, TABLES
from chp.errors import Problem

SETTINGS = "settings"
ATTRIBUTES = "attributes"  # only the export of a result has this table
EXPORTED = "these tables are the export of a result, not a case; only a .nc result can be read back"
DIMENSIONS = (*TABLES, *POSITIONS, "time")
MEMBERS = {name: dim for dim, name in TABLES.items()}
CASE_TABLES = (SETTINGS, *MEMBERS, *(name for name, field in FIELDS.items() if field.dims))
TIME_WORDS = (
    *("time", "date", "datetime", "date_time", "timestamp", "time_stamp", "time_of_day"),
    *("snapshot", "step", "period", "hour"),
)
TOTALS = ("total", "totals", "sum", "grand_total")

_BRACKETS = re.compile(r"(.*[^\s(\[])\s*[(\[]([^()\[\]]*)[)\]]", re.DOTALL)
_SUFFIX = re.compile(r"(?!x[ _-])(.*[^\s_])[\s_]+([kmgt]wh?)", re.IGNORECASE)
_CURRENCY = r"(?:currency|euros?|eur|usd|gbp|chf|dkk|nok|sek|pln|czk|huf|aud|cad|nzd|jpy|cny|inr|brl|[€$£¥])"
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


def plain(name: str) -> str:
    """One spelling for text that looks the same: accents stored apart, no-break spaces."""
    return unicodedata.normalize("NFC", name).replace("\u00a0", " ")


def key(name: str) -> str:
    """`Power Max`, `power-max` and `PowerMax` are all `power_max`."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", "_", plain(name).strip())
    return re.sub(r"[\s_-]+", "_", words).casefold()


def split_unit(header: str) -> tuple[str, str]:
    """`power_max [MW]` or `demand_GW` as its name and its unit."""
    match = (_BRACKETS.fullmatch(header) or _SUFFIX.fullmatch(header)) if len(header) < 200 else None
    return (match[1], match[2].strip()) if match else (header, "")


def word(header: str) -> str:
    return key(split_unit(header)[0])


def is_unit(text: str) -> bool:
    """Whether the brackets after a label hold a unit, rather than a part of the label."""
    return bool(_ANY_UNIT.search(text.casefold()))


def unit_fits(given: str, unit: str, currency: str = "") -> bool:
    if not given or unit in ("", "any one unit"):
        return True
    given = re.sub(r"\s", "", given.casefold().replace(" per ", "/"))
    if currency:
        given = re.sub(f"^{re.escape(currency.casefold())}(?=/|$)", "currency", given)
    pattern = "/".join(_SPELLINGS.get(part, re.escape(part.casefold())) for part in unit.split("/"))
    return bool(re.fullmatch(pattern, given))


def is_case_table(name: str) -> bool:
    return name in CASE_TABLES or name.startswith("x_")


def misspelt(others: Iterable[tuple[str, str]], present: Collection[str]) -> Iterator[Problem]:
    """Of other (name, title) pairs, those that seem meant for a table that the case lacks."""
    absent = [name for name in CASE_TABLES if name not in present]
    for name, title in others:
        if name.startswith("_"):
            continue
        close = difflib.get_close_matches(name, absent, n=1, cutoff=0.78) or [
            each for each in absent if each.endswith(f"_{name}") or name.startswith(f"{each}_")
        ]
        if close:
            advice = "to have it ignored, begin its name with _"
            yield Problem(f"{title} is not a table of a case (did you mean '{close[0]}'?); {advice}")
