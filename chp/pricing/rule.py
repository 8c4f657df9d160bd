"""What a pricing rule tells the rest of the package about itself."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from math import inf
from typing import Literal

import xarray as xr

from chp.errors import unknown
from chp.methods.request import Request
from chp.model.market import Market
from chp.oracle.fleet import Oracle
from chp.pricing.rules import RULES


@dataclass(frozen=True)
class Rule:
    """`prices(oracle, request)` prices `oracle.market`. No rule looks for a schedule itself."""

    prices: Callable[[Oracle, Request], xr.Dataset]
    # What the quantities in its result are, which tells `chp.verify` what to check.
    quantities: Literal["convexified", "schedule", "relaxed"]
    # What it does with `request.schedule`. If it has a use for one and the user gave none, one is found.
    schedule: Literal["unused", "priced", "first guess"] = "unused"
    # Past the first `chp.compare` leaves the rule out, and past the second it is refused.
    practical_size: float = inf
    largest_size: float = inf
    size: Callable[[Market], int] = lambda market: market.units.may_on.size


def rule_named(name: str) -> Rule:
    if name not in RULES:
        raise unknown("rule", name, RULES)
    return import_module(f"chp.pricing.rules.{name.replace('-', '_')}").RULE
