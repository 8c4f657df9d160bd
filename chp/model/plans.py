"""A *plan* is one feasible schedule of one unit over the whole horizon."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Plans(NamedTuple):
    """One schedule in each row. A unit may have several rows, or none."""

    unit: np.ndarray
    on: np.ndarray  # (time)
    quantity: np.ndarray  # (product, time) MW of energy and of each reserve
    step_cost: np.ndarray  # (time) a start is paid in the first step on, and a stop in the first step off

    @property
    def cost(self) -> np.ndarray:
        return self.step_cost.sum(axis=1)

    def take(self, which: np.ndarray) -> "Plans":
        return Plans(*(each[which] for each in self))

    def profit(self, worth: np.ndarray, zone: np.ndarray) -> np.ndarray:
        """`worth` is by (zone, product, time) and `zone` by unit."""
        return np.einsum("gpt,gpt->g", self.quantity, worth[zone[self.unit]]) - self.cost

    @staticmethod
    def join(parts: Sequence["Plans"]) -> "Plans":
        return Plans(*(np.concatenate(each) for each in zip(*parts, strict=True)))

    @staticmethod
    def none(products: int, steps: int) -> "Plans":
        return Plans(
            np.zeros(0, int), np.zeros((0, steps), bool), np.zeros((0, products, steps)), np.zeros((0, steps))
        )
