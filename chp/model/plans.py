"""A *plan* is one feasible schedule of one unit, or of a participant's member, over the whole horizon."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp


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
        return Plans(*(field[which] for field in self))

    @staticmethod
    def join(parts: Sequence["Plans"]) -> "Plans":
        return Plans(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))

    @staticmethod
    def none(products: int, steps: int) -> "Plans":
        return Plans(
            np.zeros(0, int), np.zeros((0, steps), bool), np.zeros((0, products, steps)), np.zeros((0, steps))
        )


class MemberPlans(NamedTuple):
    """One plan of some `member` in each row of `x`, which has the columns of all members."""

    member: np.ndarray
    x: sp.csr_array

    def take(self, which: np.ndarray) -> "MemberPlans":
        return MemberPlans(self.member[which], self.x[which])


class Response(NamedTuple):
    """The plans of the units, and of the members of non-convex participants: all that the oracle solves."""

    units: Plans
    members: MemberPlans


class Mix(NamedTuple):
    """Plans with weights that add up to 1 for each unit, and for each member."""

    plans: Response
    unit_weight: np.ndarray
    member_weight: np.ndarray
