"""The extreme-point subdifferential method (thesis 3.3)."""

from dataclasses import dataclass
from typing import NoReturn

import numpy as np
import scipy.sparse as sp

from chp.errors import InputError
from chp.methods import quadratic
from chp.methods.search import Method, Point, Search, Stop
from chp.model.algebra import membership
from chp.model.program import Program

# Steps that may fail in a row before the step is shortened.
_FAILURES = 10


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
        while length > 1e-10 * search.scale:
            search.anywhere()
            centre = search.best
            with search.timing_master():
                direction = _steepest(search, centre, visited, length)
            # A mix that nearly balances the market means that the optimum lies within a step.
            if np.linalg.norm(direction) <= 1e-3 * search.master.megawatts or failures > _FAILURES:
                length, failures = length / 2, 0
                continue
            point = search.evaluate(search.at(centre.prices + length * direction / np.linalg.norm(direction)))
            visited.append((point.prices, _convex_part(search, point)))
            length, failures = (1.2 * length, 0) if point.value > centre.value else (length, failures + 1)
        raise Stop("stalled")


def _convex_part(search: Search, point: Point) -> np.ndarray:
    """Demand less the convex participants' supply."""
    return search.supgradient(point) + search.master.supply(point.plans) * search.tracked


def _steepest(
    search: Search, centre: Point, visited: list[tuple[np.ndarray, np.ndarray]], reach: float
) -> np.ndarray:
    """The shortest supgradient over mixes of the plans that could become optimal within `reach`."""
    master, tracked = search.master, search.tracked
    rows, loss, owner = master.plans_as_rows(centre.prices)
    best = np.zeros(master.blocks, int)
    best[owner[loss <= 0]] = np.flatnonzero(loss <= 0)
    apart = rows - rows[best[owner]]
    near = loss <= reach * np.sqrt(apart.multiply(apart).sum(axis=1))
    # The convex participants have kinks too, which the points nearby have seen from both sides.
    close = [
        part for prices, part in visited if np.linalg.norm((prices - centre.prices)[tracked]) <= 1.01 * reach
    ]
    convex = np.array([_convex_part(search, centre), *close[-50:]])
    base = master.supply(master.first) * tracked
    columns = (
        sp.hstack([sp.csr_array(convex - base).T, -rows[near].T], format="csr")[tracked] / master.megawatts
    )
    group = np.concatenate([np.zeros(len(convex), int), 1 + owner[near]])
    floor, cap = (each[tracked] for each in search.market.price_bounds)
    prices, count, weights = centre.prices[tracked], int(tracked.sum()), len(group)
    # The variables are the weights, then the direction. At the edge of Q, pushing outwards is free.
    matrix = sp.block_array(
        [[membership(group, 1 + master.blocks), None], [columns, -sp.eye_array(count)]], format="csr"
    )
    ones, lower = np.ones(1 + master.blocks), np.concatenate([np.zeros(weights), np.full(count, -np.inf)])
    program = Program(
        np.zeros(len(lower)),
        lower,
        np.full(len(lower), np.inf),
        np.zeros(len(lower), bool),
        matrix,
        np.concatenate([ones, np.where(prices <= floor, -np.inf, 0)]),
        np.concatenate([ones, np.where(prices >= cap, np.inf, 0)]),
    )
    found = quadratic.nearest(program, np.isinf(lower) * 1.0, search.limits.budget)
    if found is None:
        search.fallbacks += 1
        return search.feasible_direction(centre.prices, search.supgradient(centre))
    direction = np.zeros(len(tracked))
    direction[tracked] = found[weights:] * master.megawatts
    return direction
