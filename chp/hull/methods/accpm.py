"""Cutting planes in the space of prices (thesis 3.3.1): analytic centre and mid-point.

A supgradient at some prices rules out the half of Q that lies behind it, (3.5). These methods keep the
region that is left, and ask the oracle next at a point well inside it.
"""

from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from chp.hull.search import Method, Search, Stop
from chp.solver.quadratic import shortest_mix

_SHORTEST_DIRECTION = 1e-9
_CENTRED_NEWTON_DECREMENT = 1e-3
_INTERIOR_MARGIN_SHARE = 1e-3  # of a typical price
_STALLED_STEP_SHARE = 1e-12  # of a typical price


class Region:
    """The tracked prices x with normals @ x <= sides within Q: where the optimum can still be, (3.5)."""

    def __init__(self, search: Search) -> None:
        self.floor, self.cap = (bound[search.tracked] for bound in search.market.price_bounds)
        self.normals, self.sides = np.zeros((0, len(self.floor))), np.zeros(0)

    def slack(self, x: np.ndarray) -> np.ndarray:
        return np.concatenate([self.sides - self.normals @ x, self.cap - x, x - self.floor])

    def room(self, x: np.ndarray, direction: np.ndarray) -> float:
        """Return the longest step from x along a direction that stays in the region."""
        approach = np.concatenate([self.normals @ direction, direction, -direction])
        return float((self.slack(x)[approach > 0] / approach[approach > 0]).min(initial=np.inf))

    def cut(self, x: np.ndarray, supgradient: np.ndarray) -> np.ndarray:
        """Add the cut through x, and return the mid-point (3.7)."""
        direction = supgradient / np.linalg.norm(supgradient)
        middle = x + self.room(x, direction) / 2 * direction
        self.normals = np.vstack([self.normals, -direction])
        self.sides = np.append(self.sides, -direction @ x)
        return middle

    def along_wedge(self, x: np.ndarray, middle: np.ndarray) -> np.ndarray:
        """Return the mid-point, or one along the wedge if the cuts nearest to x form a long, narrow one.

        Plain mid-points zigzag between such cuts in ever shorter steps, and never arrive.
        """
        width = float(np.linalg.norm(middle - x))
        inwards = -np.vstack([self.normals, np.eye(len(x)), -np.eye(len(x))])[self.slack(x) <= 4 * width]
        direction = shortest_mix(inwards) @ inwards
        if (length := np.linalg.norm(direction)) < _SHORTEST_DIRECTION:
            return middle
        room = self.room(x, direction / length)
        return x + room / 2 * direction / length if room > 10 * width else middle

    def centre(self, x: np.ndarray) -> np.ndarray:
        """Return the analytic centre (3.6) by Newton's method (Algorithm 2), damped to stay inside."""
        for _ in range(50):
            inverse = 1 / self.slack(x)
            cuts, upper, lower = np.split(inverse, [len(self.sides), len(self.sides) + len(x)])
            scaled = self.normals * cuts[:, None]
            gradient = scaled.sum(axis=0) + upper - lower
            step = -np.linalg.solve(scaled.T @ scaled + np.diag(upper**2 + lower**2), gradient)
            decrement = np.sqrt(max(-gradient @ step, 0))
            x = x + step * min(1 / (1 + decrement) if decrement > 0.25 else 1.0, 0.99 * self.room(x, step))
            if decrement < _CENTRED_NEWTON_DECREMENT:
                break
        return x


def _shrink(search: Search, *, centred: bool) -> NoReturn:
    region, point, tracked = Region(search), search.last, search.tracked
    # A barrier needs a start strictly inside Q, and reserve prices start on its edge.
    margin = np.minimum(_INTERIOR_MARGIN_SHARE * search.scale, (region.cap - region.floor) / 4)
    x = point.prices[tracked].clip(region.floor + margin, region.cap - margin)
    while True:
        prices = point.prices.copy()
        prices[tracked] = x
        if not np.array_equal(prices, point.prices):
            search.anywhere()
            point = search.evaluate(search.at(prices))
        supgradient, before = search.supgradient(point)[tracked], x
        if supgradient.any():
            with search.timing_master():
                x = region.cut(x, supgradient)
                try:
                    if region.slack(x).min() > 0:
                        x = region.centre(x) if centred else region.along_wedge(before, x)
                except np.linalg.LinAlgError:
                    x = before
        if not np.abs(x - before).max(initial=0) > _STALLED_STEP_SHARE * search.scale:
            search.anywhere()
            raise Stop("stalled")


@dataclass(frozen=True, kw_only=True)
class Accpm(Method):
    """Algorithm 1: the next prices are the analytic centre of the region, found from the mid-point."""

    name = "accpm"

    def run(self, search: Search) -> NoReturn:
        _shrink(search, centred=True)


@dataclass(frozen=True, kw_only=True)
class MidPoint(Method):
    """The next prices lie half way along the supgradient to the first cut (definition 6).

    Where that would jam in a narrow wedge of cuts, they lie half way along the wedge instead.
    """

    name = "mid-point"

    def run(self, search: Search) -> NoReturn:
        _shrink(search, centred=False)
