"""A pricing rule of one's own."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import xarray as xr

from chp.errors import InputError
from chp.hull.request import Request
from chp.model.extensions import blaming
from chp.oracle.fleet import Oracle
from chp.pricing.duals import priced_schedule
from chp.pricing.rules import RULES
from chp.results.user_input import prices_within_bounds, unknown_prices


@dataclass(frozen=True)
class Rule:
    """`prices(case, schedule)` returns the prices for a schedule. It goes wherever a rule's name does.

    They may be energy prices: a number, or an array over time or over zone and time. Or they are a Dataset,
    such as a result, with `energy_price` and any of `requirement_price` and a constraint's `<name>_price`.
    """

    name: str
    prices: Callable[[xr.Dataset, xr.Dataset], Any]

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise InputError(f"a Rule takes its name first, not {self.name!r}")
        if self.name in (*RULES, "all", "given"):
            raise InputError(f"the name '{self.name}' is taken; give your rule another")
        if not callable(self.prices):
            raise InputError(f"rule '{self.name}': its prices must be a function, not {self.prices!r:.60}")

    def __str__(self) -> str:
        return self.name


def own_prices(rule: Rule, oracle: Oracle, request: Request) -> xr.Dataset:
    """Price the schedule by a user's rule. It gets copies, so it cannot change what other rules see."""
    market, schedule = oracle.market, request.schedule
    assert schedule is not None
    with blaming(f"rule '{rule.name}'"):
        if (given := rule.prices(market.case.copy(deep=True), schedule.copy(deep=True))) is None:
            raise InputError("its function must return prices, not None")
        if errors := unknown_prices(market, given):
            raise errors[0]
        prices = prices_within_bounds(market, given)
    return priced_schedule(oracle, schedule, prices, None, rule=rule.name, status="optimal")
