"""The currencies that tables name, and whether they are all the same."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from chp.case.units import CURRENCIES, DOLLARS
from chp.errors import Problem

# In a table these are more likely to be labels, as in `Madrid (MAD)`.
_NOT_IN_TABLES = ("egp", "kes", "mad", "ngn", "pen", "pkr", "currency", "money")
_DOLLAR_SIGN = " ".join((*DOLLARS, "MXN CLP COP ARS BRL"))
# The codes that each spelling may stand for. Beside a number, `ft` and `pound` are money too.
SIGNS = {
    sign: set(codes.split())
    for sign, codes in {
        **CURRENCIES,
        **dict.fromkeys(("$", "dollar", "dollars"), _DOLLAR_SIGN),
        **dict.fromkeys(("kr", "kr."), "DKK NOK SEK ISK"),
        **{"euros": "EUR", "pound": "GBP", "pounds": "GBP", "ca$": "CAD", "au$": "AUD", "nz$": "NZD"},
        **{"¥": "JPY CNY", "rmb": "CNY", "₩": "KRW", "₺": "TRY", "₽": "RUB", "kč": "CZK", "ft": "HUF"},
        **{"lei": "RON", "fr.": "CHF"},
    }.items()
    if sign not in _NOT_IN_TABLES
}


def is_currency(text: str) -> bool:
    return text.casefold() in SIGNS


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
            others = [(other, where) for other, where in named[:at] if not _codes(other) & _codes(sign)]
            if others:
                yield Problem(
                    f"{sign} is another currency than {others[0][0]} ({others[0][1]}), and nothing was "
                    f"converted; give every price and cost in one currency ({place})"
                )


def _codes(name: str) -> set[str]:
    """Return the codes that a name may stand for. The setting is free text, such as `EUR (2020)`."""
    spellings = (name.casefold(), *re.findall(r"[a-z]+|\S", name.casefold()))
    return next((SIGNS[sign] for sign in spellings if sign in SIGNS), {name.casefold()})
