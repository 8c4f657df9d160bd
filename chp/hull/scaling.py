"""The units in which HiGHS sees the master. Its tolerances are absolute, so all should be near 1 to 100."""

from dataclasses import dataclass, replace

import numpy as np

from chp.solver.program import Program


@dataclass(frozen=True)
class Scaling:
    """The master's variables are prices and rents, and its objective's coefficients are quantities.

    A variable is in units of `money`, and a coefficient in units of `megawatts`. A block's extra profit
    is counted for each MWh of its `block_size`, which makes it a price too.
    """

    money: float
    megawatts: float
    block_size: np.ndarray

    @classmethod
    def of(cls, typical_price: float, typical_size: float, block_size: np.ndarray) -> "Scaling":
        """Choose the units as powers of 2, so that scaling rounds nothing."""
        money, megawatts = 2.0 ** np.round(np.log2([typical_price / 100, typical_size]))
        return cls(money, megawatts, block_size)

    @property
    def currency(self) -> float:
        """One unit of the objective."""
        return self.money * self.megawatts

    def apply(self, program: Program, extra_profit_at: np.ndarray) -> Program:
        """Return the program in these units, and without its objective's constant."""
        cost = program.cost / self.megawatts
        cost[extra_profit_at] *= self.block_size[: len(extra_profit_at), None]
        cost[program.columns["constant"]] = 0
        sides = ("lower", "upper", "row_lower", "row_upper")
        return replace(program, cost=cost, **{name: getattr(program, name) / self.money for name in sides})
