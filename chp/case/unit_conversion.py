"""Read the `units` attribute of a field, and convert its values to the unit that the schema gives it.

A unit is parsed into a size and its powers of energy, time, money and mass. Two units convert if
their powers agree. Currencies never do, as that would take an exchange rate.
"""

import re
from collections.abc import Iterator
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import xarray as xr

from chp.case.decimals import tidied
from chp.case.schema import FIELDS, PRICE, Field
from chp.errors import Problem, warn


class SchemaUnit(str):
    """The `units` that validation itself has put on a field.

    xarray carries attributes through arithmetic, so `case["ramp_up"] = case["power_max"] / 2` comes
    labelled MW. The type tells such a leftover from a unit that somebody has stated.
    """

    __slots__ = ()


class Unit(NamedTuple):
    """`size` is in MWh, hours, the main coin and tonnes, and `powers` has the exponent of each."""

    size: Fraction
    powers: tuple[int, ...]
    currency: str = ""


_NUMBER, _POWER = (0, 0, 0, 0), (1, -1, 0, 0)
_ENERGY, _TIME, _MONEY, _MASS = (1, 0, 0, 0), (0, 1, 0, 0), (0, 0, 1, 0), (0, 0, 0, 1)
_JOULE = Fraction(1, 3_600_000_000)
_BTU = Fraction("1055.05585262") * _JOULE
_PREFIXES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12}
_PREFIXES |= {"kilo": 10**3, "mega": 10**6, "giga": 10**9, "tera": 10**12}
_CURRENCY_CODES = (
    "AED ARS AUD BGN BRL CAD CHF CLP CNY COP CZK DKK EGP EUR GBP HKD HUF IDR ILS INR ISK JPY KES KRW "
    "MAD MXN MYR NGN NOK NZD PEN PHP PKR PLN RON RSD RUB SAR SEK SGD THB TRY TWD UAH USD VND ZAR"
)
_CURRENCIES = {code.lower(): code for code in _CURRENCY_CODES.split()} | {
    **dict.fromkeys(("€", "euro"), "EUR"),
    **dict.fromkeys(("$", "dollar"), "$"),
    **{"us$": "USD", "a$": "AUD", "c$": "CAD", "r$": "BRL", "£": "GBP", "₹": "INR", "zł": "PLN"},
    **dict.fromkeys(("currency", "money", "¥", "kr"), ""),
}
_DOLLARS = ("AUD", "CAD", "HKD", "NZD", "SGD", "TWD", "USD")
_UNSTATED = ("", "-", "none", "n/a", "unknown")


def _known_words() -> Iterator[tuple[str, Unit]]:
    for prefix, times in _PREFIXES.items():
        for words, size, powers in (
            ("w watt", Fraction(times, 10**6), _POWER),
            ("wh whr watthour", Fraction(times, 10**6), _ENERGY),
            ("j joule", times * _JOULE, _ENERGY),
        ):
            yield from ((prefix + word, Unit(size, powers)) for word in words.split())
    for word, code in _CURRENCIES.items():
        for prefix in ("", "k", "m"):
            yield prefix + word, Unit(Fraction(_PREFIXES[prefix]), _MONEY, code)
    for words, amount, powers in (
        ("1 fraction pu ratio share dimensionless unitless start startup stop shutdown", "1", _NUMBER),
        ("% percent pct", "1/100", _NUMBER),
        ("btu", _BTU, _ENERGY),
        ("mmbtu", 10**6 * _BTU, _ENERGY),
        ("ns nanosecond", "1/3600000000000", _TIME),
        ("us microsecond", "1/3600000000", _TIME),
        ("ms millisecond", "1/3600000", _TIME),
        ("s sec second", "1/3600", _TIME),
        ("min minute", "1/60", _TIME),
        ("h hr hour", "1", _TIME),
        ("d day", "24", _TIME),
        ("week", "168", _TIME),
        ("ct cent ¢", "1/100", _MONEY),
        ("g gram", "1/1000000", _MASS),
        ("kg kilogram", "1/1000", _MASS),
        ("t tonne ton", "1", _MASS),
        ("kt", "1000", _MASS),
    ):
        yield from ((word, Unit(Fraction(amount), powers)) for word in words.split())


_WORDS = dict(_known_words())
# What is measured, as in MWh_th, MWe or t CO2, says nothing about the size.
_SUBSTANCE = re.compile(
    r"(?:(?<=w)|(?<=wh)|[ _-])\(?(?:e|el|elec|th|thermal|fuel)\b\)?|[ _-]?co2(?:-?eq?)?\b"
)
_FACTOR = re.compile(r"(1$|[^\d^+-]+)\^?([+-]?\d)?")


@lru_cache(maxsize=256)
def parse(text: str) -> Unit | None:
    """A unit as people and UDUNITS write it: `EUR/MWh`, `euros per megawatt-hour`, `MW h-1`."""
    if re.search(r"\bm[WJ]", text):  # milli by the standard, but more likely a slip for mega
        return None
    text = _SUBSTANCE.sub("", text.strip("[] ").lower().replace("**", "^").replace("⁻¹", "-1"))
    text = re.sub(r"\bp\.u\.?|\bper[ _-]unit\b", "pu", re.sub(r"\bper cent\b", "%", text))
    size, powers, currency = Fraction(1), np.zeros(4, int), ""
    for position, part in enumerate(re.split(r"/|[ _]per[ _]", text)):
        factors = [each for each in re.split(r"[\s*·._()]+|-(?!\d)", part) if each]
        for factor in factors or [""]:
            match = _FACTOR.fullmatch(factor)
            unit = match and (_WORDS.get(match[1]) or _WORDS.get(match[1].removesuffix("s")))
            if not match or not unit:
                return None
            exponent = int(match[2] or 1) * (-1 if position else 1)
            size *= unit.size**exponent
            powers += exponent * np.array(unit.powers)
            currency = currency or unit.currency
    return Unit(size, tuple(powers.tolist()), currency)


def stated_unit(variable: xr.Variable) -> str:
    """The `units` that the file or the user has given a variable; empty if none."""
    text = variable.attrs.get("units")
    if text is None or isinstance(text, SchemaUnit):
        return ""
    text = (text.decode(errors="replace") if isinstance(text, bytes) else str(text)).strip()
    return "" if text.lower() in _UNSTATED else text


def without_copied_units(data: xr.Dataset, source: object) -> xr.Dataset:
    """Return a case that xarray has stored, without the `units` that one field has taken from another.

    A file loses the type `SchemaUnit`, so there only its spelling tells chp's own label. The user may have
    written the same, which is why there is a warning.
    """
    labels = {
        str(name): label
        for name, variable in data.variables.items()
        if name in FIELDS and isinstance(label := variable.attrs.get("units"), str)
    }
    plain = {name: label for name, label in labels.items() if not isinstance(label, SchemaUnit)}
    is_from_chp = "chp_kind" in data.attrs or plain.get("price_cap") == PRICE
    if not is_from_chp or 2 * len(plain) <= len(labels):
        return data
    own = {field.unit for field in FIELDS.values() if field.unit}
    if not {"storage", "fuel"} & set(data.sizes):
        own.remove("MWh")  # nothing in this case or its results has it, and it is a common slip for MW
    data = data.copy()
    for name, label in plain.items():
        field = FIELDS[name]
        if label in own and parse(field.unit) and _factor(label, field) != 1:
            text = (
                f"its units, '{label}', look copied from another field by xarray, so its values are taken "
                f"to be in {field.unit}; if they are, set the attribute to that"
            )
            warn(Problem(text, name), source)
            del data.variables[name].attrs["units"]
    return data


def hours_in(text: str) -> Fraction | None:
    """The length of a unit of time; None for any other."""
    unit = parse(text)
    return unit.size if unit and unit.powers == _TIME else None


def in_schema_unit(
    field: Field, variable: xr.Variable, problems: list[Problem], source: object
) -> xr.Variable:
    """The variable in the field's own unit. If its unit does not fit, that is added to `problems`."""
    if variable.dtype.kind == "m" and field.unit == "h":
        return xr.Variable(variable.dims, variable.values / np.timedelta64(1, "h"), variable.attrs)
    stated = stated_unit(variable)
    if stated in ("", field.unit) or variable.dtype.kind not in "iufO" or parse(field.unit) is None:
        return variable
    factor = _factor(stated, field)
    if factor is None:
        text = (
            f"its units, '{stated:.40}', do not convert to {field.unit}; correct the values or the attribute"
        )
        problems.append(Problem(text, field.name))
    if factor in (None, 1):
        return variable
    try:
        values = tidied(variable.values.astype(float) * float(factor.numerator) / float(factor.denominator))
    except (TypeError, ValueError, OverflowError):
        return variable  # not numbers, which validation goes on to say
    warn(Problem(f"converted from {stated} to {field.unit}", field.name), source)
    attrs = {key: each for key, each in variable.attrs.items() if key not in ("dtype", "actual_range")}
    return xr.Variable(variable.dims, values, attrs)


def _factor(stated: str, field: Field) -> Fraction | None:
    given, wanted = parse(stated), parse(field.unit)
    if not given or not wanted or given.powers != wanted.powers:
        return None
    factor = given.size / wanted.size
    # A loss compounds, so one per day is not 24 times that per hour.
    if field.unit == "fraction/h" and factor not in (1, Fraction(1, 100)):
        return None
    # A percentage here would be an efficiency, which is the inverse.
    if field.name == "heat_rate" and given == _WORDS["%"]:
        return None
    return factor


def currency_problems(data: xr.Dataset) -> Iterator[Problem]:
    """Fields in another currency than the case's, or than that of the first field to name one."""
    own = parse(str(data.attrs.get("currency", "")))
    currency, named_by = own.currency if own else "", "the case's currency"
    for name, variable in data.variables.items():
        stated = stated_unit(variable) if name in FIELDS else ""
        unit = parse(stated) if stated else None
        if not unit or not unit.currency:
            continue
        if not currency or (currency == "$" and unit.currency in _DOLLARS):
            currency, named_by = unit.currency, str(name)
        elif unit.currency != currency and not (unit.currency == "$" and currency in _DOLLARS):
            yield Problem(f"is in {stated}, but {named_by} is {currency}; use one currency", str(name))
