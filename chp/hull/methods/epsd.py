"""The extreme-point subdifferential method (thesis 3.3): steepest ascent of the Lagrangian.

At a kink, units have several best schedules and each mix of them gives a supgradient. The shortest
of those, which a QP finds, is the steepest way up.
"""

from dataclasses import dataclass
from typing import NoReturn

import numpy as np
import scipy.sparse as sp

from chp.errors import InputError
from chp.hull.master import Master
from chp.hull.search import Method, Point, Search, Stop
from chp.model.algebra import membership
from chp.solver import quadratic
from chp.solver.program import Program

# Steps that may fail in a row before the step is shortened.
_FAILURES = 10

_SHORTEST_STEP_SHARE = 1e-10  # of a typical price
_NEARLY_BALANCED_SHARE = 1e-3  # of the master's unit of power


@dataclass(frozen=True, kw_only=True)
class Epsd(Method):
    """Climbs along the least imbalance that a mix of each unit's best schedules leaves.

    The original asks a MILP solver's pool for every optimal schedule. Here the candidates are the
    schedules found so far that are optimal, or within a shrinking margin of it, at the present
    prices; a step that fails supplies the one that was missing. `step` is the first step's length,
    in typical prices.
    """

    name = "epsd"

    per_unit_cuts: bool = True
    iteration_limit: int = 1000
    step: float = 0.1

    def __post_init__(self) -> None:
        if not 0 < self.step < np.inf:
            raise InputError(f"step must be above 0, not {self.step}")

    def run(self, search: Search) -> NoReturn:
        length = self.step * search.scale * np.sqrt(search.tracked.sum())
        visited, failures = [(search.best.prices, _convex_part(search, search.best))], 0
        while length > _SHORTEST_STEP_SHARE * search.scale:
            search.anywhere()
            centre = search.best
            with search.timing_master():
                direction = _steepest(search, centre, visited, length)
            # A mix that nearly balances the market means that the optimum lies within a step.
            if (
                np.linalg.norm(direction) <= _NEARLY_BALANCED_SHARE * search.master.scaling.megawatts
                or failures > _FAILURES
            ):
                length, failures = length / 2, 0
                continue
            point = search.evaluate(search.at(centre.prices + length * direction / np.linalg.norm(direction)))
            visited.append((point.prices, _convex_part(search, point)))
            length, failures = (1.2 * length, 0) if point.value > centre.value else (length, failures + 1)
        raise Stop("stalled")


def _convex_part(search: Search, point: Point) -> np.ndarray:
    """Return demand less the convex participants' supply."""
    return search.supgradient(point) + search.master.units.supply(point.plans) * search.tracked


def _steepest(
    search: Search, centre: Point, visited: list[tuple[np.ndarray, np.ndarray]], reach: float
) -> np.ndarray:
    """Return the shortest supgradient over mixes of the plans that could become optimal within `reach`."""
    imbalances, group = _candidates(search, centre, visited, reach)
    program = _mixing_program(search, centre.prices, imbalances, group)
    solution = quadratic.nearest(program, np.isinf(program.lower) * 1.0, search.budget)
    if solution is None:
        search.statistics.qp_fallbacks += 1
        return search.feasible_direction(centre.prices, search.supgradient(centre))
    direction = np.zeros(len(search.tracked))
    direction[search.tracked] = solution[len(group) :] * search.master.scaling.megawatts
    return direction


def _candidates(
    search: Search, centre: Point, visited: list[tuple[np.ndarray, np.ndarray]], reach: float
) -> tuple[sp.csr_array, np.ndarray]:
    """Return each candidate's imbalance as a column, and its group: 0 if convex, else 1 + block."""
    master, tracked = search.master, search.tracked
    supply, loss, block = _known_plans(master, centre.prices)
    best = np.zeros(master.units.blocks, int)
    best[block[loss <= 0]] = np.flatnonzero(loss <= 0)
    apart = supply - supply[best[block]]
    near = loss <= reach * np.sqrt(apart.multiply(apart).sum(axis=1))
    # The convex participants have kinks too, which the points nearby have seen from both sides.
    close = [
        part for prices, part in visited if np.linalg.norm((prices - centre.prices)[tracked]) <= 1.01 * reach
    ]
    convex = (
        np.array([_convex_part(search, centre), *close[-50:]])
        - master.units.base @ master.units.revenue * tracked
    )
    imbalances = sp.hstack([sp.csr_array(convex).T, -supply[near].T], format="csr")[tracked]
    return imbalances / master.scaling.megawatts, np.concatenate(
        [np.zeros(len(convex), int), 1 + block[near]]
    )


def _known_plans(master: Master, prices: np.ndarray) -> tuple[sp.csr_array, np.ndarray, np.ndarray]:
    """Return the supply beyond the base, the forgone profit and the block of each base plan and cut."""
    blocks, size = master.units.blocks, master.scaling.block_size[master.cuts.block]
    beyond = sp.csr_array(-master.cut_rows[:, master.price_at] * size[:, None])
    profit = np.concatenate(
        [np.zeros(blocks), beyond @ prices + master.cut_sides * size * master.scaling.money]
    )
    block, best = np.concatenate([np.arange(blocks), master.cuts.block]), np.zeros(blocks)
    np.maximum.at(best, block, profit)
    return sp.vstack([sp.csr_array((blocks, len(prices))), beyond], format="csr"), best[block] - profit, block


def _mixing_program(
    search: Search, prices: np.ndarray, imbalances: sp.csr_array, group: np.ndarray
) -> Program:
    """Build the QP's rows, over weights that sum to 1 in each group and the imbalance that they leave."""
    floor, cap, prices = (vector[search.tracked] for vector in (*search.market.price_bounds, prices))
    ones = np.ones(1 + search.master.units.blocks)
    lower = np.concatenate([np.zeros(len(group)), np.full(len(prices), -np.inf)])
    rows = [[membership(group, len(ones)), None], [imbalances, -sp.eye_array(len(prices))]]
    return Program(
        cost=np.zeros(len(lower)),
        lower=lower,
        upper=np.full(len(lower), np.inf),
        integer=np.zeros(len(lower), bool),
        matrix=sp.block_array(rows, format="csr"),
        # At the edge of Q, pushing outwards is free.
        row_lower=np.concatenate([ones, np.where(prices <= floor, -np.inf, 0)]),
        row_upper=np.concatenate([ones, np.where(prices >= cap, np.inf, 0)]),
    )
