"""The parser of units, for `units` attributes and for tables alike.

A unit is parsed into a size and its powers of energy, time, money and mass.
"""

import re
from collections.abc import Iterator
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np


class Unit(NamedTuple):
    """`size` is in MWh, hours, the main coin and tonnes, and `powers` has the exponent of each."""

    size: Fraction
    powers: tuple[int, ...]
    currency: str = ""
    substance: str = ""  # `fuel` or `electricity`, where the unit says which it measures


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
DOLLARS = ("AUD", "CAD", "HKD", "NZD", "SGD", "TWD", "USD")
# Each spelling, with its code: `$` for any dollar, and nothing if it may be one of several others.
CURRENCIES = {code.lower(): code for code in _CURRENCY_CODES.split()} | {
    **dict.fromkeys(("€", "euro"), "EUR"),
    **dict.fromkeys(("$", "dollar"), "$"),
    **{"us$": "USD", "a$": "AUD", "c$": "CAD", "r$": "BRL", "£": "GBP", "₹": "INR", "zł": "PLN"},
    **dict.fromkeys(("currency", "money", "¥", "kr"), ""),
}


def _known_words() -> Iterator[tuple[str, Unit]]:
    for prefix, times in _PREFIXES.items():
        for words, size, powers in (
            ("w watt", Fraction(times, 10**6), _POWER),
            ("wh whr watthour", Fraction(times, 10**6), _ENERGY),
            ("j joule", times * _JOULE, _ENERGY),
        ):
            yield from ((prefix + word, Unit(size, powers)) for word in words.split())
    for word, code in CURRENCIES.items():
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
    r"(?:(?<=w)|(?<=wh)|[ _-])\(?(?:(?P<electricity>e|el|elec)|(?P<fuel>th|thermal|fuel))\b\)?"
    r"|[ _-]?co2(?:-?eq?)?\b"
)
_FACTOR = re.compile(r"(1$|[^\d^+-]+)\^?([+-]?\d)?")


@lru_cache(maxsize=256)
def parse(text: str) -> Unit | None:
    """Parse a unit as people and UDUNITS write it: `EUR/MWh`, `euros per megawatt-hour`, `MW h-1`."""
    if re.search(r"\bm[WJ]", text):  # milli by the standard, but more likely a slip for mega
        return None
    text = text.strip("[] ").lower().replace("**", "^").replace("⁻¹", "-1")
    substance = next((match.lastgroup for match in _SUBSTANCE.finditer(text) if match.lastgroup), "")
    text = _SUBSTANCE.sub("", text)
    text = re.sub(r"\bp\.u\.?|\bper[ _-]unit\b", "pu", re.sub(r"\bper cent\b", "%", text))
    size, powers, currency = Fraction(1), np.zeros(4, int), ""
    for position, part in enumerate(re.split(r"/|[ _]per[ _]", text)):
        factors = [word for word in re.split(r"[\s*·._()]+|-(?!\d)", part) if word]
        for factor in factors or [""]:
            match = _FACTOR.fullmatch(factor)
            unit = match and (_WORDS.get(match[1]) or _WORDS.get(match[1].removesuffix("s")))
            if not match or not unit:
                return None
            exponent = int(match[2] or 1) * (-1 if position else 1)
            size *= unit.size**exponent
            powers += exponent * np.array(unit.powers)
            currency = currency or unit.currency
    return Unit(size, tuple(powers.tolist()), currency, substance)


def hours_in(text: str) -> Fraction | None:
    """Return the length of a unit of time in hours; None for any other."""
    unit = parse(text)
    return unit.size if unit and unit.powers == _TIME else None
