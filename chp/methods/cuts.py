"""The cuts in the live master, with the plans behind them."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from chp.model.plans import Plans


@dataclass(frozen=True)
class Cuts:
    """The rows `matrix @ x >= side`. Cut i bounds block `block[i]`, by the plans whose `owner` is i."""

    matrix: sp.csr_array
    side: np.ndarray
    block: np.ndarray
    plans: Plans
    owner: np.ndarray

    @staticmethod
    def none(columns: int, like: Plans) -> "Cuts":
        empty = np.zeros(0, int)
        return Cuts(sp.csr_array((0, columns)), np.zeros(0), empty, like.take(empty), empty)

    def __len__(self) -> int:
        return len(self.side)

    def __add__(self, other: "Cuts") -> "Cuts":
        return Cuts(
            sp.vstack([self.matrix, other.matrix], format="csr"),
            np.concatenate([self.side, other.side]),
            np.concatenate([self.block, other.block]),
            Plans.join([self.plans, other.plans]),
            np.concatenate([self.owner, other.owner + len(self)]),
        )

    def keep(self, kept: np.ndarray) -> "Cuts":
        rows = kept[self.owner]
        renumbered = np.cumsum(kept) - 1
        return Cuts(
            self.matrix[kept],
            self.side[kept],
            self.block[kept],
            self.plans.take(rows),
            renumbered[self.owner[rows]],
        )
