"""What a pricing rule tells the rest of the package about itself."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from math import inf
from typing import Literal

import xarray as xr

from chp.errors import InputError, Problem, unknown
from chp.hull.request import Request
from chp.model.market import Market
from chp.oracle.fleet import Oracle
from chp.pricing.own_rule import Rule, own_prices
from chp.pricing.rules import RULES


@dataclass(frozen=True)
class PricingRule:
    """`prices(oracle, request)` prices `oracle.market`. No rule looks for a schedule itself."""

    prices: Callable[[Oracle, Request], xr.Dataset]
    # What the quantities in its result are, which tells `chp.verify` what to check.
    quantities: Literal["convexified", "schedule", "relaxed"]
    # What it does with `request.schedule`. If it has a use for one and the user gave none, one is found.
    # A rule that makes its `own` is settled on that.
    schedule: Literal["unused", "priced", "first guess", "own"] = "unused"
    # The share of the time limit that may go to finding it. A rule that needs only a dispatch can give all.
    time_for_schedule: float = 1.0
    # Why it cannot price a market, if it cannot; and whether `chp.compare` runs it unasked.
    refusal: Callable[[Market], str] = lambda market: ""
    by_default: Callable[[Market], bool] = lambda market: True
    # The faults of a result in the property that defines the rule, for `chp.verify`.
    faults: Callable[[Oracle, xr.Dataset], Iterable[Problem]] | None = None
    # Past `practical_size`, `chp.compare` leaves the rule out. Past `largest_size`, the rule is refused.
    practical_size: Callable[[Market], float] = lambda market: inf
    largest_size: float = inf
    size: Callable[[Market], int] = lambda market: market.units.may_on.size


def only_when_named(market: Market) -> bool:
    return False


def has_more_than_a_book(market: Market) -> bool:
    """Whether the market is more than a book, on which relaxing generators just gives the hull prices."""
    return not market.offers or bool(len(market.unit_at) or market.non_convex)


def rule_of_result(name: str) -> PricingRule:
    """Return the rule that a result names. A user's own gets a stand-in that prices a schedule."""
    return rule_named(name if name in RULES else Rule(name, lambda case, schedule: None))


def rule_named(name: str | Rule) -> PricingRule:
    if isinstance(name, Rule):
        return PricingRule(partial(own_prices, name), quantities="schedule", schedule="priced")
    if callable(name):
        raise InputError('a rule of your own needs a name: chp.Rule("name", function)')
    if name not in RULES:
        raise unknown("rule", name, RULES)
    return import_module(f"chp.pricing.rules.{name.replace('-', '_')}").RULE
