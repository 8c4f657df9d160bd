"""The rule of Europe's day-ahead auctions: the most welfare at which prices alone clear the market.

At those prices all that is convex does what is best for it, and no accepted order loses. An order in the
money may be rejected, and nothing else is paid. A set of orders has such prices exactly if the LP that may
accept any part of them does no better than accepting them whole, and that LP's duals are the prices. The
search is that of Madani and Van Vyve (2018):

1. Solve the MILP of most welfare. If its orders pass that test, they are the answer.
2. Otherwise forbid accepting them all together, and go back.

The cut is safe, with linked and exclusive orders too. A larger set has at least the same LP welfare, which is
more than the MILP's bound allows any outcome that is left, so it fails the test as well. The same holds for
any part of the set whose LP passes that bound, so the cut is made on as small a part as is quickly found.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr

from chp.case import arrays
from chp.errors import InputError, Problem
from chp.hull.log import announce
from chp.hull.moderation import moderated_duals
from chp.hull.request import Request
from chp.model.algebra import membership
from chp.model.commitment_program import CommitmentProgram
from chp.model.market import Market
from chp.oracle.fleet import Oracle
from chp.participants.book.order_book import OrderBook
from chp.pricing.duals import dual_prices
from chp.pricing.relaxation import solve_relaxation
from chp.pricing.rule import PricingRule
from chp.results import accounts
from chp.results.noise import LEDGER_NOISE, LEDGER_NOISE_SHARE
from chp.results.user_input import price_vector
from chp.scheduling import acceptances
from chp.scheduling.outcome import require_solution, schedule_gap
from chp.solver.budget import overtime
from chp.solver.highs import Solution
from chp.solver.program import Program
from chp.verification.rows import BookCheck, Reading

# Costs within this share of each other, or within a solver's tolerance, are equal.
_SAME_COST, _SOLVER_TOLERANCE = 1e-12, 1e-6
# The most LPs that are spent on making one cut smaller.
_TRIES = 12


def prices(oracle: Oracle, request: Request) -> xr.Dataset:
    market = oracle.market
    model = CommitmentProgram(market)
    program = model.with_commitment_fixed(market.units.may_on)
    if market.choices:
        search = _Search(model, program, request)
        status, found, bound = search.run(), search.best, search.bound
        found = moderated_duals(model, search.with_only(search.accepted(found)), found)
    else:
        found = solve_relaxation(model, request, "european")
        status, bound = "optimal", found.objective
    cost, bound = model.currency(found.objective), model.currency(min(bound, found.objective))
    about = {"status": status, "cost_lower_bound": bound, "gap": schedule_gap(model, cost, bound)}
    result = dual_prices(oracle, model, found, rule="european", **about)
    if len(market.generator) and (losers := list(_generators_at_a_loss(_ledger(oracle, result)))):
        advice = "; the european rule lets none lose, so write forced output as exogenous_supply or a tranche"
        raise InputError(
            [replace(each, text=each.text + advice) for each in losers], arrays.source(market.case)
        )
    return result


def _ledger(oracle: Oracle, result: xr.Dataset) -> pd.DataFrame:
    return accounts.ledger(
        oracle, accounts.cleared(oracle.market, result), price_vector(oracle.market, result), result
    )


def _generators_at_a_loss(ledger: pd.DataFrame) -> Iterator[Problem]:
    """Each does what is best for it, so only one that is forced to run can lose."""
    loses = (ledger.kind == "generator") & (
        ledger.loss > LEDGER_NOISE_SHARE * ledger.revenue.abs().sum() + LEDGER_NOISE
    )
    for row in ledger[loses].itertuples():
        yield Problem(f"must run, and loses {row.loss:,.6g} at these prices", where={"generator": row.name})


class _Search:
    """`best` is the best outcome that has prices, which are its duals. None costs less than `bound`."""

    def __init__(self, model: CommitmentProgram, program: Program, request: Request) -> None:
        budget, self.progress = request.budget, request.progress
        self.lp, self.budget = acceptances.OrderProgram(model, program), budget
        relaxation = require_solution(model, self.lp.relaxation, "the order book")
        everything = np.ones(len(self.lp.at), bool)
        # Rounding down finds nothing where the orders that it leaves cannot balance the market.
        self.best = self.lp.rounded_down(relaxation, everything, budget)
        self.bound, self._cuts = relaxation.objective, list[np.ndarray]()
        self._rounding = _SOLVER_TOLERANCE + _SAME_COST * abs(self.bound)

    def run(self) -> str:
        while self.best.objective - self.bound > self._rounding and not self.budget.spent:
            gap = self.lp.model.currency(self.best.objective - self.bound)
            announce(f"round {len(self._cuts) + 1}, gap {gap:,.2f} of welfare", self.progress, self.budget)
            found = self.lp.solve_milp(
                self._with_cuts(self.lp.narrowed(self.best.objective)), self.best, 0.0, self.budget
            )
            self.bound = max(self.bound, min(found.bound, self.best.objective))
            if found.objective < self.best.objective - self._rounding:
                self._take_or_cut(self.accepted(found))
            elif not found.stopped:
                if found.status != "infeasible":
                    found.require("the order book")
                self.bound = self.best.objective
                break
        if not self.best.found:
            self.budget.check("the order book")
            text = "no outcome has European prices: every set of orders that balances the market has a loser"
            raise InputError(text, arrays.source(self.lp.model.market.case))
        return "optimal" if self.best.objective - self.bound <= self._rounding else self.budget.spent

    def accepted(self, found: Solution) -> np.ndarray:
        return self.lp.acceptance(found) > 0.5

    def with_only(self, allowed: np.ndarray) -> Program:
        return self.lp.program.with_bounds(self.lp.at, 0, allowed).relaxed()

    def _take_or_cut(self, accepted: np.ndarray) -> None:
        whole, in_part = (self.lp.allowing(accepted, overtime(), whole=each) for each in (True, False))
        if in_part.found and whole.objective - in_part.objective <= self._rounding:
            self._keep_if_cheaper(replace(in_part, x=self.lp.made_whole(whole).x, objective=whole.objective))
        elif in_part.found:
            self._keep_if_cheaper(self.lp.rounded_down(in_part, accepted, self.budget))
        beyond_bound = in_part.objective < self.bound - self._rounding
        # Within the MILP's tolerance, only the very set can be ruled out. It has been dealt with.
        self._cuts.append(1.0 * self._smaller(in_part) if beyond_bound else np.where(accepted, 1.0, -1.0))

    def _keep_if_cheaper(self, found: Solution) -> None:
        self.best = min(self.best, found, key=lambda each: each.objective)

    def _smaller(self, found: Solution) -> np.ndarray:
        """Of the orders in an LP whose cost is below the bound, as few as keep it there.

        Without an order the cost rises by its profit at least, so those of least profit are tried first.
        """
        book, model, needed = self.lp.book, self.lp.model, np.zeros(len(self.lp.at), bool)
        for _ in range(_TRIES):
            used = self.lp.acceptance(found) > 0
            worth = model.market.energy(model.market.worth(model.prices(found.row_dual)))
            profit = book.book.with_descendants(self.lp.orders.profit_if_accepted(worth) * used) / model.money
            droppable = np.flatnonzero(used & ~needed & (profit < self.bound - found.objective))
            if not len(droppable) or self.budget.spent:
                break
            order = droppable[profit[droppable].argmax()]
            without = self.lp.allowing(used & (np.arange(len(used)) != order), self.budget)
            needed[order] = not without.objective < self.bound - self._rounding
            found = found if needed[order] else without
        return self.lp.acceptance(found) > 0

    def _with_cuts(self, program: Program) -> Program:
        """Each has 1 for the orders that may not all be accepted, and -1 for any that would excuse that."""
        cuts = np.reshape(self._cuts, (len(self._cuts), len(self.lp.at)))
        rows = sp.csr_array(cuts) @ membership(self.lp.at, len(program.cost)).T
        return program.with_rows(
            sp.csr_array(rows), np.full(len(cuts), -np.inf), (cuts > 0).sum(axis=1) - 1.0
        )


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
    for row in table.assign(uplift=uplift)[
        (table.kind != "order") & (uplift > LEDGER_NOISE_SHARE * turnover + LEDGER_NOISE)
    ].itertuples():
        yield Problem(f"could earn {row.uplift:.6g} more at these prices", where={"participant": row.name})


RULE = PricingRule(
    prices,
    quantities="schedule",
    schedule="own",
    refusal=_refusal,
    by_default=lambda market: bool(market.having(OrderBook)),
    faults=_faults,
)
