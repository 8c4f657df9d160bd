"""The Level method (Lemaréchal, Nemirovskii and Nesterov, 1995; thesis 3.3.3), which is the default.

The master's cuts are a *model* of the Lagrangian that lies above it. Going to the model's maximum, as
Kelley's method does, makes prices jump to wherever there are no cuts yet. The Level method goes only to
the nearest prices at which the model has risen by a target, part of the way from lower to upper bound.

Here "nearest" is in a weighted max-norm, so the projection (3.12) is the master itself within a box
around the best prices, and no QP is needed. One iteration:

1. Choose the target rise: at most `alpha` times the gap.
2. Solve the master in the box. If the model's rise is far from the target, resize the box once and
   solve again. So `alpha` caps the target, while the step itself may be a few times larger or smaller.
3. Evaluate the prices: the oracle gives the true rise, and new cuts (`search.py`).
4. The *agreement* is the true rise as a share of the model's. If it is good, double the next target and
   box. If it is bad and many units needed a cut, halve them. Otherwise leave them.
5. Move the units' base plans to where the search is (`transposed_master.py`), and drop the cuts that have
   long been slack, or only briefly if the master is slow to solve.

Each side of the box has a weight, which doubles while its price keeps reaching that side. In short steps the
box also holds each price's change to the next step, and on a grid the multipliers of the watched limits. Each
solve of the master then screens its flows, and step 5 adds the worst limits that they break
(`grid_master.py`).

Where the optimum lies far along a narrow ridge, small boxes would crawl. So if the gap has not halved for
many iterations, the box is forced to grow and all cuts are kept, which is ever more like Kelley's method.
"""

from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from chp.errors import InputError
from chp.hull.gap import EQUAL_BOUNDS_SHARE
from chp.hull.master import Trial
from chp.hull.search import Method, Point, Search, Stop

# A projection is close enough if the model's rise is within this factor of the target.
_ROUGHLY = 4.0
# Solves for which a cut may stay slack. Where they take much work, it is cheaper to find it again.
_SLACK_SOLVES = 8
_SLACK_SOLVES_IF_HEAVY, _HEAVY_WORK = 2, 1e8
# Iterations for which the gap may stay as it is: before tolerances are tightened, and before giving up.
_STUCK, _PATIENCE = 12, 300
# Iterations without a halving of the gap that count as crawling, and after which the box then grows tenfold.
_CRAWLING, _GROWING_EVERY = 30, 4

# How far a price's side of the box may differ from the radius.
_LEAST_WEIGHT, _MOST_WEIGHT = 0.05, 100.0
_LEAST_RADIUS = 1e-3  # of a typical price

_SIGNIFICANT_RISE_SHARE = 1e-5  # of the lower bound


@dataclass(frozen=True, kw_only=True)
class Level(Method):
    """Projects the best prices onto a level set of the model, in a weighted max-norm.

    The level is at most `alpha` of the way from the lower bound to the upper. While the upper bound
    is loose it is less: twice the last predicted rise after a good step, and half after a bad one that
    needed many cuts.
    """

    name = "level"
    improves_start = splits_plans = True

    per_unit_cuts: bool = True
    iteration_limit: int = 10_000
    alpha: float = 0.7

    def __post_init__(self) -> None:
        if not 0 < self.alpha <= 1:
            raise InputError(f"alpha must be above 0 and at most 1, not {self.alpha}")

    def run(self, search: Search) -> NoReturn:
        box, watch = _Box(search), _GapWatch(search)
        trial = box.maximise_model()
        while True:
            centre = search.best
            point = search.evaluate(trial)
            watch.stop_if_stalled(point)

            model_rise = trial.value - centre.value
            agreement = (point.value - centre.value) / model_rise if model_rise > 0 else 1.0
            factor = _growth(agreement, point.new_cuts / max(search.master.units.blocks, 1))
            box.reshape(
                search.coordinates(trial)[0] - search.coordinates(centre.trial)[0], improved=agreement > 0
            )
            box.radius *= factor

            search.follow(trial)
            # Only after progress, so that no cut is dropped and found again for ever.
            if watch.record_gap() and watch.since_halving < _CRAWLING:
                is_heavy = trial.work > _HEAVY_WORK
                search.master.drop_slack_rows(_SLACK_SOLVES_IF_HEAVY if is_heavy else _SLACK_SOLVES)
            box.keep_wide(watch.since_halving - _CRAWLING)
            gap = search.proof.upper_bound - search.best.value
            target_rise = min(factor * model_rise, self.alpha * gap)
            # A model that lacked some of a grid's limits says little of the rise that they will bring.
            trial = box.project(target_rise, may_shrink=trial.is_secure)


def _growth(agreement: float, share_with_new_cut: float) -> float:
    """Return the factor on the next target and radius."""
    if agreement > 0.25:
        return 2.0
    # A smaller box only saves cuts. Where there are few, it would just slow the way along a ridge.
    return 0.5 if agreement < -0.5 and share_with_new_cut > 0.25 else 1.0


class _Box:
    """The trust region: each coordinate stays within `radius` times its `weight` of the best point."""

    def __init__(self, search: Search) -> None:
        self.search, self.radius, self._forced_radius = search, search.first_step, 0.0
        self.weight, self._last_side = np.zeros(0), np.zeros(0)

    def keep_wide(self, crawling_for: int) -> None:
        """While the search crawls, force the radius up tenfold every few iterations."""
        if crawling_for < 0:
            self._forced_radius = 0.0
        elif crawling_for % _GROWING_EVERY == 0:
            self._forced_radius = 10 * self.radius

    def maximise_model(self) -> Trial:
        search = self.search
        least = max(_LEAST_RADIUS * search.scale, self._forced_radius)
        self.radius = min(max(self.radius, least), 1e9 * search.scale)
        return self._solve()

    def project(self, target_rise: float, *, may_shrink: bool) -> Trial:
        """Return the model's maximum in the box, which is resized once if the rise is far from target.

        The rise is concave in the radius and the reduced costs give its slope, so Newton's step finds
        a larger box and the chord a smaller one, neither overshooting.
        """
        trial = self.maximise_model()
        rise = trial.value - self.search.best.value
        slope = np.abs(self.search.coordinates(trial)[1]) @ self.weight
        if rise < target_rise / _ROUGHLY and slope > 0:
            self.radius += min((target_rise / _ROUGHLY - rise) / slope, 10 * self.radius)
        elif (
            rise > target_rise * _ROUGHLY > EQUAL_BOUNDS_SHARE * abs(trial.value)
            and may_shrink
            and not self._forced_radius
        ):
            self.radius *= target_rise * _ROUGHLY / rise
        else:
            return trial
        return self._solve()

    def reshape(self, move: np.ndarray, *, improved: bool) -> None:
        """Widen the box for a price that keeps reaching one side, and narrow it for one that does not."""
        side = np.sign(move) * (np.abs(move) >= 0.99 * self.radius * self.weight)
        again, back = side * self._last_side > 0, side * self._last_side < 0
        self.weight *= np.select([again & improved, back | (side == 0)], [2.0, 0.5], 1.0)
        self.weight, self._last_side = self.weight.clip(_LEAST_WEIGHT, _MOST_WEIGHT), side

    def _solve(self) -> Trial:
        centre = self.search.best.trial
        new = len(self.search.coordinates(centre)[0]) - len(self.weight)
        self.weight = np.append(self.weight, np.ones(new))
        self._last_side = np.append(self._last_side, np.zeros(new))
        return self.search.around(centre, self.radius * self.weight)


class _GapWatch:
    """Counts the iterations since the bounds last came closer, and since their gap last halved."""

    def __init__(self, search: Search) -> None:
        self.search, self.idle_iterations = search, 0
        self.gap, self.lower_bound = np.inf, -np.inf
        self.since_halving, self._gap_then, self._lower_then = 0, np.inf, -np.inf

    def record_gap(self) -> bool:
        """Take note of an iteration, and say whether the gap has narrowed."""
        lower, upper = self.search.best.value, self.search.proof.upper_bound
        narrowed = upper - lower < self.gap or (upper == np.inf and lower > self.lower_bound)
        self.gap, self.lower_bound = upper - lower, lower
        self.idle_iterations = 0 if narrowed else self.idle_iterations + 1
        self.since_halving += 1
        # Without an upper bound, a real rise of the lower one counts as a halving.
        if self.gap < self._gap_then / 2 or (
            upper == np.inf and lower - self._lower_then > _SIGNIFICANT_RISE_SHARE * abs(lower)
        ):
            self.since_halving, self._gap_then, self._lower_then = 0, self.gap, lower
        return narrowed

    def stop_if_stalled(self, point: Point) -> None:
        """Tighten the master's tolerances if the gap is stuck, and raise `Stop` if it stays so.

        With no new cut or limit, and no price held back by the box, only rounding keeps the gap open, so that
        happens much sooner.
        """
        search = self.search
        is_held_back = search.coordinates(point.trial)[1].any()
        nothing_to_try = not point.new_cuts and not is_held_back and point.trial.is_secure
        if self.idle_iterations % _STUCK == _STUCK - 1 or (nothing_to_try and self.idle_iterations):
            search.master.sharpen()
        if self.idle_iterations > (3 if nothing_to_try else _PATIENCE):
            raise Stop("stalled")
