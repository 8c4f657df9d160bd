"""Primal-dual pricing (Ruiz, Conejo and Gabriel): the least duality gap at which no generator loses money.

One MILP holds the commitment model and the dual of its relaxation. A price is a number of grid
steps, in binary, plus a remainder that earns nothing in the profit rows, so those rows are safe.
The commitment found is solved again on a finer grid, and that dispatch's prices without one.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
import xarray as xr

from chp.errors import InputError, NoResultError
from chp.market.dispatch import Dispatch
from chp.market.request import Request
from chp.market.rules.linear import finished, priced
from chp.market.schedule import gap_for_pricing, search_schedule
from chp.model.algebra import membership
from chp.model.highs import LiveModel, Solution
from chp.model.market import Market
from chp.model.program import Affine, Program

BITS = 10
_OPTIONS = {"mip_rel_gap": 1e-4, "mip_abs_gap": 1e-7}
# Generators times steps: up to the first it is usually solved in a minute, past the second it is refused.
PRACTICAL, LARGEST = 20, 10_000


def primal_dual_prices(market: Market, request: Request) -> xr.Dataset:
    if (size := market.fleet.power_max.size) > LARGEST:
        raise InputError(
            f"primal-dual pricing is one hard MILP: {size:,} generator-steps is past its limit of {LARGEST:,}"
        )
    budget = request.budget
    schedule = request.schedule
    if schedule is None:
        schedule = search_schedule(
            market, replace(request, budget=budget.part(budget.remaining / 4)), gap=gap_for_pricing(market)
        )
    dispatch = Dispatch(market, request.formulation)
    model = _PrimalDual(dispatch)
    relaxation = finished(dispatch.solve_lp(dispatch.program, budget), "primal-dual")
    on = (schedule["commitment"].values[market.unit_at] > 0.5) | market.units.must_on
    candidates = [dispatch.complete(on).require("the dispatch of the commitment").x]
    duals = [model.prices_for(candidates[0])]

    known = np.stack(
        [relaxation.row_dual, *(each.x[: len(relaxation.row_dual)] for each in duals if each.found)]
    )
    low, high = model.price_range(known[:, dispatch.price_rows])
    found = fine = LiveModel(model.on_grid(dispatch.program, low, high), **_OPTIONS).solve(budget)
    for zoomed in (False, True):
        if not fine.found:
            break
        candidates.append(fine.x[: len(dispatch.program.cost)])
        duals.append(model.prices_for(candidates[-1]))
        if not zoomed and duals[-1].found:
            near, step = duals[-1].x[dispatch.price_rows], (high - low) / 2**BITS
            program = dispatch.fixed(dispatch.commitment(candidates[-1]))
            fine = LiveModel(model.on_grid(program, near - 4 * step, near + 4 * step), **_OPTIONS).solve(
                budget.part(5)
            )
    gaps = [dispatch.program.cost @ x + dual.objective for x, dual in zip(candidates, duals, strict=True)]
    best = int(np.argmin(gaps))
    if not duals[best].found:
        if found.status in ("time_limit", "interrupted"):
            raise NoResultError(f"the primal-dual rule stopped ({found.status}) before it had any prices")
        raise InputError("no prices within the floor and cap let every generator cover its costs")
    return priced(
        market,
        dispatch,
        candidates[best],
        duals[best].x[: len(relaxation.row_dual)],
        request,
        rule="primal-dual",
        status=found.status if found.status in ("optimal", "time_limit", "interrupted") else "stalled",
        duality_gap=float(gaps[best] * dispatch.money),
    )


class _PrimalDual:
    """A sale is one generator's quantity of one product in one step, at one of the prices."""

    def __init__(self, dispatch: Dispatch) -> None:
        self.dispatch, market, primal = dispatch, dispatch.market, dispatch.program
        self.dual = _dual_of(primal)
        steps, fleet = len(market.time), market.fleet
        groups = [(market.unit_at, product, sold) for product, sold in enumerate(dispatch.sold)]
        costs = [(market.unit_at, dispatch.unit_cost)]
        if len(market.convex_at):
            power, cost = dispatch.convex_terms()
            groups.append((market.convex_at, 0, power))
            costs.append((market.convex_at, cost))
        cost = _stacked([each for _, each in costs])
        by_generator = membership(
            np.concatenate([at for at, _ in costs]).repeat(steps), len(market.generator)
        )
        self.cost = Affine(
            by_generator @ cost.matrix / dispatch.money, by_generator @ cost.const / dispatch.money
        )

        sold = _stacked([each for *_, each in groups])
        seller, product = (
            np.concatenate(each).repeat(steps)
            for each in zip(*((at, 0 * at + p) for at, p, _ in groups), strict=True)
        )
        step = np.arange(len(seller)) % steps
        entry, self.price = market.worth_matrix[
            (fleet.zone[seller] * market.products + product) * steps + step
        ].nonzero()
        self.sold, self.seller = (
            Affine(sold.matrix[entry], sold.const[entry]),
            membership(seller[entry], len(market.generator)),
        )
        self.least = np.minimum(fleet.power_min[seller, step], 0)[entry] * (product[entry] == 0)
        self.most = (fleet.power_max - np.minimum(fleet.power_min, 0))[seller, step][entry]
        self.at_price = membership(dispatch.price_rows[self.price], len(self.dual.cost)).T

    def prices_for(self, x: np.ndarray) -> Solution:
        """The best dual solution at which this dispatch leaves no generator at a loss."""
        sold, cost = self.sold(x), self.cost(x)
        revenue = self.seller * np.where(np.abs(sold) > 1e-7, sold, 0) @ self.at_price
        return LiveModel(self.dual.with_rows(revenue, np.where(np.abs(cost) > 1e-6, cost, 0), np.inf)).solve()

    def price_range(self, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Room around the prices known so far; with no feasible ones, up to the dearest start of one step."""
        dispatch, fleet = self.dispatch, self.dispatch.market.fleet
        least_output = np.where(fleet.power_min > 0, fleet.power_min, fleet.power_max)
        alone = (fleet.base_cost + fleet.startup_cost + fleet.type_cost[:, -1:]) / np.where(
            least_output > 0, least_output, np.inf
        )
        dearest = max(alone.max(initial=0), fleet.slope.max(initial=0)) / dispatch.money
        low = np.minimum(2 * known.min(axis=0), 0)
        high = np.maximum(
            2 * known.max(axis=0), dearest if len(known) == 1 else np.minimum(dearest, 2 * known.max())
        )
        return low, high

    def on_grid(self, primal: Program, low: np.ndarray, high: np.ndarray) -> Program:
        """The whole MILP, over the primal, the dual, each price's bits, and each bit times each sale."""
        dispatch, dual, prices, sales = self.dispatch, self.dual, len(low), len(self.price)
        worth = ((high - low) / (2**BITS - 1))[:, None] * 2.0 ** np.arange(BITS)

        each_bit = np.ones((BITS, 1))
        to_price = membership(np.arange(prices).repeat(BITS), prices) * worth.ravel()
        to_revenue = self.seller @ (
            membership(np.arange(sales).repeat(BITS), sales) * worth[self.price].ravel()
        )
        bit_of_sale = sp.kron(membership(self.price, prices).T * self.most[:, None], sp.eye_array(BITS))
        products = sp.eye_array(sales * BITS)
        at_low = self.seller * low[self.price]
        blocks = [
            [primal.matrix, None, None, None],
            [None, dual.matrix, None, None],
            [None, membership(dispatch.price_rows, len(dual.cost)).T, -to_price, None],
            [None, None, bit_of_sale, -products],
            [sp.kron(self.sold.matrix, each_bit), None, None, -products],
            [
                at_low @ self.sold.matrix - self.cost.matrix,
                self.seller * self.least @ self.at_price,
                None,
                to_revenue,
            ],
        ]
        above_least = self.sold.const - self.least
        sides = [
            low,
            np.zeros(sales * BITS),
            -above_least.repeat(BITS),
            self.cost.const - at_low @ above_least,
        ]
        added = np.concatenate(sides)
        bits, extra = prices * BITS, (prices + sales) * BITS
        return Program(
            cost=np.concatenate([primal.cost, dual.cost, np.zeros(extra)]),
            lower=np.concatenate([primal.lower, dual.lower, np.zeros(extra)]),
            upper=np.concatenate([primal.upper, dual.upper, np.ones(bits), self.most.repeat(BITS)]),
            integer=np.concatenate([primal.integer, dual.integer, np.arange(extra) < bits]),
            matrix=sp.block_array(blocks, format="csr"),
            row_lower=np.concatenate([primal.row_lower, dual.row_lower, added]),
            row_upper=np.concatenate([primal.row_upper, dual.row_upper, np.full(len(added), np.inf)]),
        )


def _stacked(parts: list[Affine]) -> Affine:
    return Affine(
        sp.vstack([each.matrix for each in parts], format="csr"),
        np.concatenate([each.const.ravel() for each in parts]),
    )


def _dual_of(primal: Program) -> Program:
    """Minimises minus the dual objective, over the rows' multipliers and then those of the finite bounds."""
    below, above = np.isfinite(primal.row_lower), np.isfinite(primal.row_upper)
    floors, ceilings = (np.flatnonzero(np.isfinite(each)) for each in (primal.lower, primal.upper))
    columns, bounds = len(primal.cost), len(floors) + len(ceilings)
    return Program(
        cost=-np.concatenate(
            [
                np.where(below, primal.row_lower, primal.row_upper),
                primal.lower[floors],
                -primal.upper[ceilings],
            ]
        ),
        lower=np.concatenate([np.where(above, -np.inf, 0), np.zeros(bounds)]),
        upper=np.concatenate([np.where(below, np.inf, 0), np.full(bounds, np.inf)]),
        integer=np.zeros(len(below) + bounds, bool),
        matrix=sp.hstack(
            [primal.matrix.T, membership(floors, columns), -membership(ceilings, columns)], format="csr"
        ),
        row_lower=primal.cost,
        row_upper=primal.cost,
    )
