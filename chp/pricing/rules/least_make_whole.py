"""The prices of least make-whole payments (Stevens, Papavasiliou and Smeers, 2024: definitions 9 and 12).

One LP finds the least sum of the participants' losses under the schedule, the network's included. Many prices
reach it, so a QP takes the nearest of them to the `relaxed` prices. Prices at which a link or a line without
a limit could earn without end are ruled out.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
import xarray as xr
from linopy import Model

from chp.errors import Problem, SolverError
from chp.hull.request import Request
from chp.model.algebra import membership, set_objective, strict
from chp.model.commitment_program import CommitmentProgram
from chp.model.market import Market
from chp.model.master import add_duals, add_prices, price_columns
from chp.model.matrices import program_of
from chp.model.rough_prices import typical_price
from chp.oracle.fleet import Oracle
from chp.participants.grid.limits import Limits
from chp.pricing.duals import faults_as_duals, priced_schedule
from chp.pricing.relaxation import solve_relaxation
from chp.pricing.rule import PricingRule, only_when_named
from chp.results import accounts, variables
from chp.results.noise import LEDGER_NOISE, LEDGER_NOISE_SHARE
from chp.results.user_input import price_vector
from chp.solver import quadratic
from chp.solver.budget import overtime
from chp.solver.highs import LiveModel, Solution
from chp.solver.program import Program

_SAME_PRICE_TOLERANCE = 1e-12
_NEAREST_PRICE_TOLERANCE = 1e-4


def prices(oracle: Oracle, request: Request) -> xr.Dataset:
    assert request.schedule is not None
    market, model = oracle.market, CommitmentProgram(oracle.market, request.formulation)
    relaxation = solve_relaxation(model, request, "least-make-whole")
    relaxed, limits = model.prices(relaxation.row_dual), model.solved(relaxation.x, relaxation).limits
    losses = _Losses(market, request.schedule, relaxed, (limits or Limits.none()).binding())
    result = priced_schedule(
        oracle, request.schedule, losses.nearest(), None, rule="least-make-whole", status="optimal"
    )
    if request.formulation:
        result.attrs["formulation"] = str(request.formulation)
    for name, data in variables.price_variables(market, relaxed).items():
        if name != "reserve_price":
            result[f"relaxed_{name}"] = data.copy().assign_attrs(result[name].attrs)
    return result


class _Losses:
    """The LP, `program`, that minimises the participants' losses under a schedule.

    Its prices are the columns `at`, in multiples of a typical price, `unit`.
    """

    def __init__(self, market: Market, schedule: xr.Dataset, relaxed: np.ndarray, limits: Limits) -> None:
        self.market, self.relaxed, self.unit = market, relaxed, typical_price(market, relaxed)
        program = self._allowed_prices(_with_few_limits(market, schedule, limits))
        self.at = price_columns(market, program)
        self.revenue, self.cost = _accounts(market, schedule)
        size = abs(self.revenue).sum(axis=1) + np.abs(self.cost) / self.unit
        rows, cost, size = self.revenue[size > 0], self.cost[size > 0], size[size > 0]
        program = program.with_rows(
            sp.csr_array(rows / size[:, None] @ membership(self.at, len(program.cost)).T),
            cost / size / self.unit,
            np.inf,
        )
        covers = membership(len(program.row_lower) - len(size) + np.arange(len(size)), len(program.row_lower))
        self.program = program.with_columns(covers, size / (np.median(size) if len(size) else 1), 0.0, np.inf)

    def _allowed_prices(self, market: Market) -> Program:
        """Return a program, without objective, of the prices within floor and cap that bound all profits."""
        lowest, ceiling = market.price_bounds
        highest = np.minimum(ceiling, np.maximum(market.price_cap, self.relaxed))
        with strict():
            model = Model()
            prices = add_prices(model, market, lowest / self.unit, highest / self.unit)
            unlimited = [
                participant for participant in market.participants if participant.may_earn_without_limit
            ]
            add_duals(model, market, unlimited, replace(prices, weight=prices.weight * self.unit))
            set_objective(model, [], "min")
        program = program_of(model)
        return replace(program, cost=0 * program.cost)

    def total_at(self, prices: np.ndarray) -> float:
        return float((self.cost - self.revenue @ prices).clip(0).sum())

    def prices(self, found: Solution) -> np.ndarray:
        return np.clip(found.x[self.at] * self.unit, *self.market.price_bounds)

    def least(self) -> tuple[Solution, Program]:
        """Return one optimum, and the program that leaves only the optima."""
        found = _solved(self.program)
        return found, self.program.optimal_face(found.x, found.row_dual)

    def nearest(self) -> np.ndarray:
        """Return the prices of least losses that are nearest to the relaxed ones.

        The QP's answer is moved onto the optimal face exactly, by as little as an LP can.
        """
        face, budget = self.least()[1], overtime()
        centre, curvature = np.zeros((2, len(face.cost)))
        centre[self.at], curvature[self.at] = self.relaxed / self.unit, 1
        onto = self._projected(face, centre)
        if np.allclose(onto.x[self.at], centre[self.at], rtol=0, atol=_SAME_PRICE_TOLERANCE):
            return self.relaxed
        if (step := quadratic.nearest(face.around(centre), curvature, budget, sharp=True)) is None:
            budget.check("the nearest prices")
            raise SolverError("Clarabel did not find the nearest prices of least make-whole payments")
        return self.prices(self._projected(face, centre + step))

    def _projected(self, face: Program, point: np.ndarray) -> Solution:
        count = len(self.at)
        program = face.with_rows(
            sp.csr_array(membership(self.at, len(face.cost)).T), point[self.at], point[self.at]
        )
        moves = membership(len(face.row_lower) + np.arange(count), len(program.row_lower))
        return _solved(program.with_columns(sp.hstack([moves, -moves]), 1.0, 0.0, np.inf))


def _solved(program: Program) -> Solution:
    live = LiveModel(program, primal_feasibility_tolerance=1e-10, dual_feasibility_tolerance=1e-10)
    return live.solve().require("the least make-whole payments")


def _with_few_limits(market: Market, schedule: xr.Dataset, priced: Limits) -> Market:
    """Return the market with, on a large grid, only the limits that the relaxation or schedule needs.

    Only those limits may then separate prices.
    """
    if not market.lines or market.lines.grid.has_few_limits:
        return market
    return market.watching((priced + market.lines.grid.tight_limits(schedule["line_flow"].values)).distinct())


def _accounts(market: Market, schedule: xr.Dataset) -> tuple[sp.csr_array, np.ndarray]:
    """Return each trader's revenue per unit of each price, and its cost. The whole network comes last."""
    cleared, traders = accounts.cleared(market, schedule), accounts.traders(market)
    of_traders = [
        account.traders[0] if account.traders else account for account in cleared if account.kind in traders
    ]
    networks = [account for account in cleared if account.is_network]
    rent = market.with_energy(0 * market.side, 1.0) * sum(network.terms.sum(axis=0) for network in networks)
    terms = sp.vstack([*(account.terms for account in of_traders), sp.csr_array(rent[None])], format="csr")
    cost = np.concatenate(
        [*(account.cost for account in of_traders), [sum(network.cost.sum() for network in networks)]]
    )
    return sp.csr_array(terms * market.weight), cost


def _faults(oracle: Oracle, result: xr.Dataset) -> Iterator[Problem]:
    """Check that the settlement's losses are the least, and that no optimum is nearer the relaxed prices."""
    market, vector = oracle.market, price_vector(oracle.market, result)
    stated_as_relaxed = {
        name.removeprefix("relaxed_"): result[name]
        for name in map(str, result)
        if name.startswith("relaxed_")
    }
    relaxed = price_vector(market, xr.Dataset(stated_as_relaxed))
    if "formulation" not in result.attrs:
        model = CommitmentProgram(market)
        for problem in faults_as_duals(model, model.program, relaxed):
            yield replace(problem, variable="relaxed_energy_price")
    losses = _Losses(market, result, relaxed, Limits.none())
    found, face = losses.least()
    table = accounts.ledger(oracle, accounts.cleared(market, result), vector, result)
    of_traders = table.loss[table.kind.isin(accounts.traders(market))].sum()
    stated = of_traders + accounts.network_shortfall(market, table)
    least = losses.total_at(losses.prices(found))
    rounding = LEDGER_NOISE_SHARE * (table.revenue.abs().sum() + table.cost.abs().sum())
    if stated > least + rounding + LEDGER_NOISE:
        yield Problem(
            f"the losses come to {stated:.10g}, but other prices leave {least:.10g}", "energy_price"
        )
    away, direction = (vector - relaxed) / losses.unit, np.zeros(len(face.cost))
    direction[losses.at] = away
    near = face.with_bounds(
        losses.at,
        *(
            np.clip(vector / losses.unit + side, face.lower[losses.at], face.upper[losses.at])
            for side in (-1, 1)
        ),
    )
    nearer = LiveModel(replace(near, cost=direction)).solve()
    tolerance = _NEAREST_PRICE_TOLERANCE * (np.abs(away).sum() + 1)
    if nearer.found and away @ (vector / losses.unit - nearer.x[losses.at]) > tolerance:
        yield Problem("other prices with these losses lie nearer to the relaxed ones", "energy_price")


RULE = PricingRule(
    prices,
    quantities="schedule",
    schedule="priced",
    time_for_schedule=0.5,
    by_default=only_when_named,
    faults=_faults,
    practical_size=lambda market: 20_000,
)
