"""Choose which commitments a core leaves open. The choices are random, from a fixed seed."""

from dataclasses import dataclass

import numpy as np

from chp.model.commitment_program import CommitmentProgram
from chp.scheduling.cores import Neighbourhood
from chp.scheduling.rounding import Rounding
from chp.scheduling.standing import Standing

_LEAST_COUNT = 10
# Shares of the work allowed. Many small cores find more than a few large ones.
_EASY, _HARD = 0.15, 0.5
_WIDTHS, _MOST_WIDENING = (30, 100), 8
# Regrets below this share of the uplift count as much the same. Mixed commitments rank before them.
_SMALL_REGRET_SHARE, _MIXED_SHARE = 0.02, 0.001


@dataclass
class _Kind:
    """A way to rank the commitments, with how many of them it opens and the work that it has had."""

    count: float
    noise: float  # the least spread of the logarithm of a random factor on each unit's regrets
    per_megawatt: bool = False  # which favours the large units
    in_window: bool = False
    by_spell: bool = False  # whether steps that one plan would change together count as one choice

    work: float = 0.0


class Neighbourhoods:
    """Draws neighbourhoods of several kinds, and gives each kind equal work.

    `regret` is the profit that a unit loses by departing from the `nearest` commitment, by (unit, time).
    """

    def __init__(self, model: CommitmentProgram, rounding: Rounding, regret: np.ndarray, seed: int) -> None:
        self._nearest, self._mean = (on[model.market.unit_at] for on in (rounding.nearest, rounding.mean))
        self._least_share = np.where(rounding.mixed[model.market.unit_at], _MIXED_SHARE, _SMALL_REGRET_SHARE)
        self._model, self._random = model, np.random.default_rng(seed)
        self._regret = np.where((model.program.lower < model.program.upper)[model.on_at], regret, np.inf)
        size = np.abs(model.market.units.power_max).max(axis=1, keepdims=True)
        self._size = np.maximum(size, model.market.scales.size / 1000)
        kinds = [
            _Kind(count=60, noise=0.3, by_spell=True),
            _Kind(count=40, noise=0.4, by_spell=True, per_megawatt=True),
            _Kind(count=150, noise=1.0, in_window=True),
            _Kind(count=150, noise=0.5),
        ]
        self._kinds, self._widening = kinds[seed:] + kinds[:seed], 1

    def next(self, standing: Standing, uplift: float) -> Neighbourhood:
        """Return the next neighbourhood, which opens the commitments of least regret, with some noise.

        Those in which the best or the latest schedule departs from the nearest commitment count as no regret.
        """
        self._kind = kind = min(self._kinds, key=lambda kind: kind.work)
        schedules = np.array([self._model.commitment(found.x) for found in (standing.best, standing.latest)])
        regret = np.where((schedules != self._nearest).any(axis=0), 0, self._regret)
        factor = np.exp(self._random.normal(0, kind.noise * self._random.uniform(1, 3), self._size.shape))
        rank = (regret + self._least_share * uplift) * factor / (self._size if kind.per_megawatt else 1)
        rank[(regret > uplift) | ~self._window(kind)] = np.inf
        tied = _as_before(rank, self._mean, *schedules) & kind.by_spell
        # Steps that are tied share their first one's rank, so that rounding cannot part them.
        rank = np.take_along_axis(rank, np.maximum.accumulate(np.arange(rank.shape[1]) * ~tied, axis=1), 1)
        is_open = lowest(rank, int(kind.count), among=~tied)
        width = self._random.choice(_WIDTHS) * self._widening
        if not (kind.by_spell or kind.in_window) and (is_open == np.isfinite(rank)).all():
            # Every commitment that could help is open, so only more outputs can make a core new.
            self._widening = min(2 * self._widening, _MOST_WIDENING)
        return Neighbourhood(is_open, width, tied)

    def _window(self, kind: _Kind) -> np.ndarray:
        step = np.arange(steps := self._nearest.shape[1])
        if not kind.in_window:
            return step >= 0
        centre = self._random.uniform(0, steps)
        reach = 1 + steps * self._random.uniform(1 / 12, 1 / 4)
        return np.abs(step - centre) <= reach

    def learn(self, share_of_work: float, nodes: int) -> None:
        """Resize the neighbourhoods after a core that took this share of the work that it was allowed."""
        self._kind.work += share_of_work
        if share_of_work < _EASY and nodes <= 1:
            for kind in self._kinds:
                kind.count *= 1.5
        if share_of_work >= _HARD:
            self._kind.count *= 0.7
        elif share_of_work < _EASY:
            self._kind.count *= 1.4
        for kind in self._kinds:
            kind.count = min(max(kind.count, _LEAST_COUNT), self._regret.size)


def lowest(rank: np.ndarray, count: int, among: np.ndarray | bool = True) -> np.ndarray:
    """Mark the finite entries that rank no higher than the `count`-th lowest of those in `among`."""
    return np.isfinite(rank) & (rank <= np.sort(rank[np.broadcast_to(among, rank.shape)])[:count][-1])


def _as_before(*values: np.ndarray) -> np.ndarray:
    """Mark where all these arrays by (unit, time) are the same as in the step before."""
    same = np.all([np.isclose(array[:, 1:], array[:, :-1], rtol=1e-6, atol=1e-9) for array in values], axis=0)
    return np.pad(same, [(0, 0), (1, 0)])
