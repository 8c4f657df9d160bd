"""Find the commitments to blame for a schedule's spill or shedding.

The dispatch's own prices are at the floor where it spills, and at the cap where it sheds. The units that lose
most at those prices are the ones that should have been off, or on. Those are the largest, though, and a small
imbalance is better mended by whichever unit is cheapest to switch.
"""

import numpy as np
from scipy.ndimage import binary_dilation

from chp.hull.solution import Hull
from chp.model.commitment_program import CommitmentProgram
from chp.results.noise import POWER_NOISE
from chp.scheduling.cores import Neighbourhood, Profits
from chp.scheduling.neighbourhoods import lowest
from chp.solver.highs import Solution

_BLAMED, _OF_LEAST_REGRET, _WIDTH = 60, 100, 200
_STEPS_AROUND = 2


def has_needless_imbalance(model: CommitmentProgram, dispatch: Solution, hull: Hull) -> bool:
    """Whether a dispatch leaves more of any row unserved than the hull solution does."""
    market = model.market
    counts = market.with_energy(market.megawatts, ~market.price_taker[:, None])
    # A surplus in an inequality, such as a reserve requirement, is no imbalance.
    in_hull = np.where(market.is_equation, np.abs(hull.schedule.unserved), hull.schedule.unserved.clip(0))
    beyond = np.abs(model.unserved(dispatch.x)) - in_hull
    return bool(beyond.clip(0) @ counts > POWER_NOISE)


class Blame:
    """By unit: the commitment that it `wants` at a dispatch's prices, and the profit `lost` without that."""

    def __init__(self, model: CommitmentProgram, dispatch: Solution) -> None:
        profits = Profits(model, model.prices(dispatch.row_dual))
        self.on, known = model.commitment(dispatch.x), profits.best.known
        self.wants, self.lost = self.on.copy(), np.zeros(len(self.on))
        self.wants[known], self.lost[known] = profits.best.on, profits.best.profit - profits.of(dispatch.x)
        self.lost *= (self.wants != self.on).any(axis=1)
        imbalance = model.market.energy(model.unserved(dispatch.x))
        self._is_unbalanced = (np.abs(imbalance) > POWER_NOISE).any(axis=0)

    def with_worst_unit_switched(self) -> np.ndarray:
        """Return the commitment with the unit that loses most switched to its best plan."""
        return np.where((np.arange(len(self.on)) == self.lost.argmax())[:, None], self.wants, self.on)

    def cheapest_units(self, regret: np.ndarray) -> Neighbourhood:
        """Open what units would switch around the imbalance, for those that give up least at hull prices."""
        wished = (self.wants != self.on) & binary_dilation(self._is_unbalanced, iterations=_STEPS_AROUND)
        greatest_regret = np.where(wished, regret, 0).max(axis=1, keepdims=True)
        return Neighbourhood(lowest(np.where(wished, greatest_regret, np.inf), _OF_LEAST_REGRET), _WIDTH)

    def neighbourhood(self, regret: np.ndarray) -> Neighbourhood:
        """Open what the units that lose most would switch, and commitments of least regret to make up."""
        blamed = lowest(np.where(self.wants != self.on, -self.lost[:, None], np.inf), _BLAMED)
        return Neighbourhood(blamed | lowest(regret, _OF_LEAST_REGRET), _WIDTH)
