"""Primal-dual pricing (Ruiz, Conejo and Gabriel, 2012): the least duality gap at which no generator loses.

One MILP chooses schedule and prices together, with the prices on a lattice. The commitment that it finds is
solved again on a finer lattice. Each dispatch on the way is then priced exactly, and the best is returned.
"""

from dataclasses import replace

import numpy as np
import xarray as xr

from chp.errors import InputError, NoResultError
from chp.hull.request import Request
from chp.model.commitment_program import CommitmentProgram
from chp.model.market import Market
from chp.oracle.fleet import Oracle
from chp.participants.grid.limits import Limits
from chp.pricing.duals import dual_prices
from chp.pricing.primal_dual_program import BITS, PrimalDual
from chp.pricing.relaxation import solve_relaxation
from chp.pricing.rule import PricingRule
from chp.scheduling.dispatch import commitment_of, dispatch
from chp.scheduling.outcome import require_solution
from chp.solver.budget import Budget
from chp.solver.highs import LiveModel, Solution
from chp.solver.lazy import solve_lazily
from chp.solver.program import Program

_FINE_LATTICE_SECONDS = 5


def prices(oracle: Oracle, request: Request) -> xr.Dataset:
    assert request.schedule is not None
    limits = [_limits_to_begin_with(oracle, request)]
    search = solve_lazily(
        lambda: _LatticeSearch(oracle.market.watching(Limits.join(limits).distinct()), request),
        _LatticeSearch.limits_to_add,
        limits.append,
    )
    model, relaxation, status = search.model, search.relaxation, search.status
    gap, x, dual = next(
        candidate for candidate in search.candidates if not search.missing_limits(candidate[1])
    )
    if not dual.found:
        if status in ("time_limit", "interrupted"):
            raise NoResultError(f"the primal-dual rule stopped ({status}) before it had any prices")
        raise InputError("no prices within the floor and cap let every generator cover its costs")
    return dual_prices(
        oracle,
        model,
        replace(relaxation, x=x, row_dual=dual.x[: len(relaxation.row_dual)]),
        rule="primal-dual",
        status=status if status in ("optimal", "time_limit", "interrupted") else "stalled",
        duality_gap=model.currency(gap),
    )


def _limits_to_begin_with(oracle: Oracle, request: Request) -> Limits:
    """Return all limits of a small grid, or else those that the relaxation and the first guess need."""
    if not (lines := oracle.market.lines):
        return Limits.none()
    if lines.grid.has_few_limits:
        return lines.limits
    assert request.schedule is not None
    model = CommitmentProgram(oracle.market, request.formulation)
    solve_relaxation(model, request, "primal-dual")
    dispatch(model, commitment_of(request.schedule, model))
    return model.watchlist.limits


def _refusal(market: Market) -> str:
    if market.non_convex:
        return f"it keeps only generators from a loss, and not the participant '{market.non_convex[0].name}'"
    return "it keeps only generators from a loss; for orders, use european" if market.choices else ""


RULE = PricingRule(
    prices,
    quantities="schedule",
    schedule="first guess",
    time_for_schedule=0.25,
    refusal=_refusal,
    by_default=lambda market: not market.offers,
    practical_size=lambda market: 20,
    largest_size=10_000,
    size=lambda market: market.fleet.may_on.size,
)


class _LatticeSearch:
    """Each of the `candidates` is a duality gap, a dispatch and its best dual solution. The best is first."""

    def __init__(self, market: Market, request: Request) -> None:
        assert request.schedule is not None
        self.model = model = CommitmentProgram(market, request.formulation, with_limits=True)
        self.budget, self.programs = request.budget, PrimalDual(model)
        self.relaxation = solve_relaxation(model, request, "primal-dual")
        self.candidates: list[tuple[float, np.ndarray, Solution]] = []
        first = dispatch(model, commitment_of(request.schedule, model)).solution
        self.consider(require_solution(model, first, "the dispatch of the commitment").x)
        self.status = self.on_lattices(self.relaxation.row_dual)
        self.candidates.sort(key=lambda candidate: candidate[0])

    def limits_to_add(self) -> Limits | None:
        """Return the limits that the candidates break.

        Return None instead if the best candidate is secure, or if time is up and any is.
        """
        missing = [self.missing_limits(x) for _, x, _ in self.candidates]
        return None if not missing[0] or (self.budget.spent and not all(missing)) else Limits.join(missing)

    def consider(self, x: np.ndarray) -> Solution:
        dual = self.programs.prices_for(x)
        self.candidates.append((self.model.program.cost @ x + dual.objective, x, dual))
        return dual

    def missing_limits(self, x: np.ndarray) -> Limits:
        """Return the limits that a dispatch breaks and the model lacks."""
        if not (lines := self.model.market.lines):
            return Limits.none()
        flows = x[self.model.program.columns["line_flow"]]
        return lines.grid.broken_limits(flows, lines.limits)

    def on_lattices(self, relaxed_duals: np.ndarray) -> str:
        """Solve the MILP on the coarse lattice and then the fine one. Returns the status of the first."""
        rows = self.model.price_rows
        known = [relaxed_duals[rows], *(dual.x[rows] for *_, dual in self.candidates if dual.found)]
        low, high = self.programs.price_range(np.stack(known))
        coarse = self._solve(self.model.program, low, high, self.budget)
        if coarse.found and (dual := self.consider(self._dispatch_in(coarse))).found:
            near, reach = dual.x[rows], 4 * (high - low) / 2**BITS
            program = self.model.fixed(self.model.commitment(coarse.x))
            fine = self._solve(program, near - reach, near + reach, self.budget.part(_FINE_LATTICE_SECONDS))
            if fine.found:
                self.consider(self._dispatch_in(fine))
        return coarse.status

    def _solve(self, program: Program, low: np.ndarray, high: np.ndarray, budget: Budget) -> Solution:
        on_lattice = self.programs.on_lattice(program, low, high)
        return LiveModel(on_lattice, mip_rel_gap=1e-4, mip_abs_gap=1e-7).solve(budget)

    def _dispatch_in(self, solution: Solution) -> np.ndarray:
        return solution.x[: len(self.model.program.cost)]
