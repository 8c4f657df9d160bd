"""The Level method with a max-norm projection: the default."""

from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from chp.errors import InputError
from chp.methods.live_master import Trial
from chp.methods.search import Method, Search, Stop

# A projection is close enough if the model's rise is within this factor of the aim.
_ROUGHLY = 4.0
# Solves for which a cut may stay slack, and iterations for which the gap may stay as it is.
_IDLE = 5
_PATIENCE = 300
# How far a price's side of the box may differ from the radius.
_WEIGHTS = (0.2, 100.0)


@dataclass(frozen=True, kw_only=True)
class Level(Method):
    """Projects the best prices onto a level set of the model, in a weighted max-norm.

    The level is at most `alpha` of the way from the lower bound to the upper. While the upper bound
    is loose it is less: twice the last rise after a step that kept its promise, half after a bad one.
    """

    name = "level"
    accelerated = True

    per_unit_cuts: bool = True
    iteration_limit: int = 10_000
    alpha: float = 0.7

    def __post_init__(self) -> None:
        if not 0 < self.alpha <= 1:
            raise InputError(f"alpha must be above 0 and at most 1, not {self.alpha}")

    def run(self, search: Search) -> NoReturn:
        radius, aim = search.first_step, np.nan
        weight, last_side = np.ones(len(search.tracked)), np.zeros(len(search.tracked))
        stale, gap = 0, np.inf
        while True:
            centre = search.best
            aim = np.minimum(aim, self.alpha * (search.proof.upper_bound - centre.value))
            trial, radius = _project(search, weight, radius, aim)
            point = search.evaluate(trial)
            rise = trial.value - centre.value
            kept = (point.value - centre.value) / rise if rise > 0 else 1.0
            if not point.new_cuts and not _pushes(search, trial).any() and stale > 3:
                raise Stop("stalled")

            # A price that keeps reaching one side of its box gets a wider box, and any other a narrower.
            move = trial.prices - centre.prices
            side = np.sign(move) * (np.abs(move) >= 0.99 * radius * weight)
            weight *= np.select(
                [(side * last_side > 0) & (kept > 0), (side * last_side < 0) | (side == 0)], [2.0, 0.5], 1.0
            )
            weight, last_side = weight.clip(*_WEIGHTS), side
            # A smaller box only saves cuts. Where there are few, it would just slow the way along a ridge.
            crowded = point.new_cuts > search.master.blocks / 4
            factor = 2.0 if kept > 0.5 else 0.5 if kept < -0.5 and crowded else 1.0
            aim, radius = factor * rise, factor * radius
            narrowed = search.proof.upper_bound - search.best.value < gap
            stale, gap = 0 if narrowed else stale + 1, search.proof.upper_bound - search.best.value
            if stale > _PATIENCE:
                raise Stop("stalled")
            # Only after progress, so that no cut is dropped and found again for ever.
            if narrowed:
                search.master.drop_cuts(search.master.idle >= _IDLE)


def _pushes(search: Search, trial: Trial) -> np.ndarray:
    """The direction in which each price would leave its box, unless that side of it is the floor or cap."""
    return search.feasible_direction(trial.prices, np.sign(trial.gradient) * search.tracked)


def _project(search: Search, weight: np.ndarray, radius: float, aim: float) -> tuple[Trial, float]:
    """The smallest box in which the model rises by `aim`, roughly.

    The rise is concave in the radius and the reduced costs give its slope, so Newton's step finds
    a larger box and the chord a smaller one, neither overshooting.
    """
    centre = search.best
    radius = min(max(radius, 1e-3 * search.scale), 1e9 * search.scale)
    trial = search.within(centre.prices, radius * weight)
    rise, slope = trial.value - centre.value, (trial.gradient * _pushes(search, trial)) @ weight
    if rise < aim / _ROUGHLY and slope > 0:
        radius += min((aim / _ROUGHLY - rise) / slope, 10 * radius)
    elif rise > aim * _ROUGHLY > 0:
        radius *= aim * _ROUGHLY / rise
    else:
        return trial, radius
    return search.within(centre.prices, radius * weight), radius
