"""The subgradient scheme (thesis 3.3): raise the prices where demand exceeds supply, by ever less."""

from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from chp.errors import InputError
from chp.hull.search import Method, Search, Stop


@dataclass(frozen=True, kw_only=True)
class Subgradient(Method):
    """Step k has length `step` / k, in typical prices for each tracked price, along the supgradient."""

    name = "subgradient"

    iteration_limit: int = 1000
    step: float = 0.5

    def __post_init__(self) -> None:
        if not 0 < self.step < np.inf:
            raise InputError(f"step must be above 0, not {self.step}")

    def run(self, search: Search) -> NoReturn:
        first = self.step * search.scale * np.sqrt(search.tracked.sum())
        while True:
            search.anywhere()
            direction = search.feasible_direction(search.last.prices, search.supgradient(search.last))
            if not direction.any():
                raise Stop("stalled")
            length = first / search.iterations
            search.evaluate(search.at(search.last.prices + length * direction / np.linalg.norm(direction)))
