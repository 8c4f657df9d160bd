"""The rule of Europe's day-ahead auctions: the most welfare at which prices alone clear the market.

At those prices all that is convex does what is best for it, and no accepted order loses. An order in the
money may be rejected, and nothing else is paid. `chp.pricing.auction` finds that outcome.
"""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd
import xarray as xr

from chp.case import arrays
from chp.errors import InputError, Problem
from chp.hull.request import Request
from chp.model.commitment_program import CommitmentProgram
from chp.model.market import Market
from chp.oracle.fleet import Oracle
from chp.participants.book.order_book import OrderBook
from chp.pricing.auction.clearing import Clearing, clear
from chp.pricing.auction.standard_order import StandardOrder
from chp.pricing.duals import dual_prices, finished, priced_quantities
from chp.pricing.relaxation import solve_relaxation
from chp.pricing.rule import PricingRule
from chp.results import accounts
from chp.results.noise import LEDGER_NOISE, LEDGER_NOISE_SHARE
from chp.results.user_input import price_vector
from chp.scheduling.outcome import schedule_gap
from chp.verification.rows import BookCheck, Reading


def prices(oracle: Oracle, request: Request) -> xr.Dataset:
    market = oracle.market
    if market.having(OrderBook):
        result = _prices_of_book(oracle, request)
    else:
        model = CommitmentProgram(market)
        found = solve_relaxation(model, request, "european")
        result = dual_prices(
            oracle, model, found, **_about(model, Clearing("optimal", found, found.objective))
        )
    if len(market.generator) and (losers := list(_generators_at_a_loss(_ledger(oracle, result)))):
        advice = "; the european rule lets none lose, so write forced output as exogenous_supply or a tranche"
        raise InputError(
            [replace(problem, text=problem.text + advice) for problem in losers], arrays.source(market.case)
        )
    return result


def _prices_of_book(oracle: Oracle, request: Request) -> xr.Dataset:
    market, standard = oracle.market, StandardOrder(oracle.market)
    model = CommitmentProgram(standard.market)
    clearing = clear(model, request)
    priced = standard.restored(priced_quantities(model, clearing.outcome))
    cost = model.cost_of(clearing.outcome.x)
    return finished(oracle, priced, price_vector(market, priced), cost=cost, **_about(model, clearing))


def _about(model: CommitmentProgram, clearing: Clearing) -> dict[str, object]:
    cost = model.currency(clearing.outcome.objective)
    bound = min(model.currency(clearing.bound), cost)
    gap = schedule_gap(model, cost, bound)
    return {"rule": "european", "status": clearing.status, "cost_lower_bound": bound, "gap": gap}


def _ledger(oracle: Oracle, result: xr.Dataset) -> pd.DataFrame:
    return accounts.ledger(
        oracle, accounts.cleared(oracle.market, result), price_vector(oracle.market, result), result
    )


def _generators_at_a_loss(ledger: pd.DataFrame) -> Iterator[Problem]:
    """Yield the generators that lose. Each does what is best for it, so only one forced to run can."""
    loses = (ledger.kind == "generator") & (
        ledger.loss > LEDGER_NOISE_SHARE * ledger.revenue.abs().sum() + LEDGER_NOISE
    )
    for row in ledger[loses].itertuples():
        yield Problem(f"must run, and loses {row.loss:,.6g} at these prices", where={"generator": row.name})


def _refusal(market: Market) -> str:
    if market.non_convex:
        return f"it accepts or rejects whole orders, but '{market.non_convex[0].name}' has other choices"
    units = market.units
    decides = (
        (units.must_on != units.may_on).any(axis=1)
        | units.non_convex_cost()
        | market.constrained[market.unit_at]
    )
    if not decides.any():
        return ""
    return (
        f"it accepts or rejects whole orders, but {decides.sum()} of the generators, such as "
        f"'{market.unit_names[decides][0]}', choose step by step when to run. Write them as complex orders, "
        "or use a rule for generators, such as least-make-whole"
    )


def _faults(oracle: Oracle, result: xr.Dataset) -> Iterator[Problem]:
    market = oracle.market
    if market.having(OrderBook):
        yield from BookCheck(Reading(market.case), result).european_faults(result["energy_price"].values)
    table = _ledger(oracle, result)
    yield from _generators_at_a_loss(table)
    uplift, turnover = table.best_profit - table.revenue + table.cost, table.revenue.abs().sum()
    could_earn_more = (table.kind != "order") & (uplift > LEDGER_NOISE_SHARE * turnover + LEDGER_NOISE)
    for row in table.assign(uplift=uplift)[could_earn_more].itertuples():
        yield Problem(f"could earn {row.uplift:.6g} more at these prices", where={"participant": row.name})


RULE = PricingRule(
    prices,
    quantities="schedule",
    schedule="own",
    refusal=_refusal,
    by_default=lambda market: bool(market.having(OrderBook)),
    faults=_faults,
)
