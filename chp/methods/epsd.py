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
        visited = [search.best]
        while length > 1e-10 * search.scale:
            search.anywhere()
            centre = search.best
            with search.timing_master():
                direction = _steepest(search, centre, visited, length)
            if np.abs(direction).max(initial=0) <= 1e-6 * search.master.megawatts:
                length /= 2
                continue
            point = search.evaluate(search.at(centre.prices + length * direction / np.linalg.norm(direction)))
            visited.append(point)
            length *= 1.5 if point.value > centre.value else 0.9 if point.new_cuts else 0.5
        raise Stop("stalled")


def _steepest(search: Search, centre: Point, visited: list[Point], reach: float) -> np.ndarray:
    """The shortest supgradient over mixes of the plans that could become optimal within `reach`."""
    master, tracked = search.master, search.tracked
    rows, loss, owner = master.plans_as_rows(centre.prices)
    near = loss <= reach * np.sqrt(rows.multiply(rows).sum(axis=1)) / 2
    # The convex participants have kinks too, which the points nearby have seen from both sides.
    close = [
        each
        for each in visited
        if np.linalg.norm((each.prices - centre.prices)[tracked]) <= 1.01 * reach / 0.9
    ][-20:]
    convex = np.array(
        [search.supgradient(each) + master.supply(each.plans) * tracked for each in (centre, *close)]
    )
    base = master.supply(master.first) * tracked
    columns = (
        sp.hstack([sp.csr_array(convex - base).T, -rows[near].T], format="csr")[tracked] / master.megawatts
    )
    group = np.concatenate([np.zeros(len(convex), int), 1 + owner[near]])
    floor, cap = (each[tracked] for each in search.market.price_bounds)
    prices, count, weights = centre.prices[tracked], int(tracked.sum()), len(group)
    # The variables are the weights, then the direction. At the edge of Q an imbalance outwards does not count.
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
