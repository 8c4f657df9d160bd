"""Clear a book by the European rule: choose its orders, then its quantities, and last its prices."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from chp.hull.request import Request
from chp.model.commitment_program import CommitmentProgram
from chp.participants.book.orders import RESERVED
from chp.participants.grid.live import GridSolution
from chp.pricing.auction.middle_prices import middle_duals
from chp.pricing.auction.search import OrderSearch, cost_rounding
from chp.pricing.auction.ties import preferred_quantities
from chp.scheduling.acceptances import OrderProgram
from chp.scheduling.outcome import require_solution
from chp.solver.highs import LiveModel, Solution
from chp.solver.program import Program


class Clearing(NamedTuple):
    """The `outcome` has the prices as its duals. No outcome with European prices costs below `bound`."""

    status: str
    outcome: Solution
    bound: float


def auction_program(model: CommitmentProgram) -> Program:
    """Return the program in which only the orders are left to decide."""
    return model.with_commitment_fixed(model.market.units.may_on)


def clear(model: CommitmentProgram, request: Request) -> Clearing:
    program = auction_program(model)
    if not model.market.choices:
        found = model.solver(program.relaxed()).solve(request.budget)
        found = require_solution(model, found, "the LP of the european rule")
        return Clearing("optimal", with_ties_broken(model, program.relaxed(), found), found.objective)
    search = OrderSearch(OrderProgram(model, program), request)
    status = search.run()
    accepted = search.orders_that_trade_most() if status == "optimal" else search.lp.accepted(search.best)
    return Clearing(status, priced_outcome(search.lp, accepted), search.bound)


def priced_outcome(lp: OrderProgram, accepted: np.ndarray) -> Solution:
    """Return the quantities and prices of a set of orders that has European prices.

    An order that may be accepted in any share is treated like a tranche where it can be: it takes its part
    of a tie, and the prices keep it out of the money if it is rejected.
    """
    book = lp.orders.book
    is_divisible = book.is_block & (book.min_ratio == 0) & (book.fixed_cost == 0)
    is_divisible &= book.families.sharing | ~book.families.in_group
    whole = lp.allowing(accepted, whole=True).require("the accepted orders")
    allowed, least_cost = accepted | is_divisible, whole.objective - cost_rounding(lp)
    while (found := lp.allowing(allowed, reserving=accepted)).objective < least_cost:
        # These would add welfare, so they are in the money, and were rejected for another order's sake.
        if not (used := ~accepted & (lp.acceptance(found) > 0)).any():
            break
        allowed = allowed & ~used
    program = lp.with_only(allowed, reserving=accepted)
    # With its share unchanged, each of the added orders may as well count as accepted.
    decided = np.append(lp.at, program.columns.get(RESERVED, lp.at[:0]))
    x = whole.x.copy()
    x[decided] = program.upper[decided]
    optimum = replace(found.require("the prices of the accepted orders"), x=x, objective=whole.objective)
    return with_ties_broken(lp.model, program, optimum)


def with_ties_broken(model: CommitmentProgram, program: Program, optimum: Solution) -> Solution:
    """Return the optimum and the multipliers of an LP that an exchange would choose."""
    if isinstance(optimum, GridSolution):
        return _with_ties_broken_on_grid(model, program, optimum)
    optimum = replace(optimum, x=preferred_quantities(model, program, optimum))
    return replace(optimum, row_dual=middle_duals(model, program, optimum))


def _with_ties_broken_on_grid(model: CommitmentProgram, program: Program, optimum: GridSolution) -> Solution:
    """Break ties on a grid. The program lacks the grid's limits, so add rows for those that matter."""
    grid, flows, limits = model.grid, program.columns["line_flow"], optimum.limits.distinct()
    assert grid
    explicit = LiveModel(model.with_limit_rows(program, limits), dual_feasibility_tolerance=1e-9).solve()
    if not explicit.found:
        return optimum

    def with_duals_for_all_limits(x: np.ndarray) -> Solution:
        added = len(program.row_lower) + len(limits) - len(explicit.row_dual)
        return replace(explicit, x=x, row_dual=np.append(explicit.row_dual, np.zeros(added)))

    while True:
        x = preferred_quantities(
            model, model.with_limit_rows(program, limits), with_duals_for_all_limits(optimum.x)
        )
        if not len(broken := grid.broken_limits(x[flows], limits)):
            break
        limits += broken
    limits = (limits + grid.tight_limits(x[flows])).distinct()
    duals = middle_duals(model, model.with_limit_rows(program, limits), with_duals_for_all_limits(x))
    of_program, of_limits = np.split(duals, [len(program.row_lower)])
    price = -of_limits * model.money / model.market.hours[limits.step]
    return replace(optimum, x=x, row_dual=of_program, limits=limits.priced(price.clip(0)))
