"""Clear a book again with one rejected order in, to tell what would have happened."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from chp.model.commitment_program import CommitmentProgram
from chp.model.market import Market
from chp.pricing.auction.clearing import auction_program, priced_outcome, with_ties_broken
from chp.pricing.auction.search import cost_rounding, price_test
from chp.pricing.auction.standard_order import StandardOrder
from chp.pricing.duals import priced_quantities
from chp.scheduling.acceptances import OrderProgram, best_acceptances
from chp.solver.budget import Budget

# After this long the best outcome so far is taken, since somebody is waiting for an explanation.
_SECONDS = 60


class Forced(NamedTuple):
    """`result` has the quantities, prices and orders' outcomes. It is None if the order cannot be in."""

    result: xr.Dataset | None
    cost: float
    is_proven: bool


def with_order_in(market: Market, european: xr.Dataset, name: object) -> Forced:
    """Return the outcome of most welfare that accepts an order, and the parents that it needs.

    Other orders may make way, or join it. But those that would add welfare to the European outcome without
    it were rejected for reasons of their own, so they stay out.
    """
    standard, budget = StandardOrder(market), Budget(_SECONDS)
    model = CommitmentProgram(standard.market)
    lp = OrderProgram(model, auction_program(model))
    book = lp.orders.book
    before = european["order_accepted"].sel(order=book.orders).values > 0.5
    forced = book.families.with_ancestors(book.orders == name)
    program = lp.program.with_bounds(lp.at[forced], 1, 1)
    while True:
        found = best_acceptances(model, program, 0.0, budget)
        if not found.found:
            return Forced(None, np.inf, not found.stopped)
        accepted = (found.x[lp.at] > 0.5) | forced
        unrelated = _gaining_anyway(lp, before, accepted & ~before & ~forced, budget)
        if not unrelated.any() or budget.spent:
            break
        program = program.with_bounds(lp.at[unrelated], 0, 0)

    if price_test(lp, accepted)[0]:
        outcome = priced_outcome(lp, accepted)
    else:
        whole = lp.allowing(accepted, whole=True).require("the book with that order in")
        outcome = with_ties_broken(model, lp.with_only(accepted, whole=True), whole)
    result = standard.restored(priced_quantities(model, outcome))
    return Forced(result, model.cost_of(outcome.x), found.status == "optimal" and not budget.spent)


def _gaining_anyway(lp: OrderProgram, before: np.ndarray, joining: np.ndarray, budget: Budget) -> np.ndarray:
    """Return those of the `joining` orders that add welfare to the outcome `before` by themselves."""
    if not joining.any():
        return joining
    found = best_acceptances(lp.model, lp.program.with_bounds(lp.at[~before & ~joining], 0, 0), 0.0, budget)
    gains = found.objective < lp.allowing(before, whole=True).objective - cost_rounding(lp)
    return joining & (found.x[lp.at] > 0.5) if gains else np.zeros_like(joining)
