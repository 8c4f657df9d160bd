"""What every dual method shares: the oracle, the master, the bounds, the log and the stopping rule.

A method only chooses prices. It gets a `Trial` from the master (`within`, `at` or `anywhere`), and hands
it to `evaluate`, which is one iteration:

1. The oracle finds each unit's best plan at the trial's prices.
2. The master's value there, less the profit that its cuts missed, is the Lagrangian (3.3). The largest
   seen is the lower bound.
3. Each plan that the master lacked becomes a cut, or one for each excursion (`excursions.py`).
4. `Stop` is raised if the bounds have met, or a limit is reached.

The upper bound comes with each solve of the master, from its multipliers.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from time import perf_counter
from typing import ClassVar, NoReturn

import numpy as np

from chp.errors import Stopped
from chp.hull.direct_master import DirectMaster
from chp.hull.excursions import States, drop_unpaid_reserve
from chp.hull.gap import relative_gap, require_order
from chp.hull.grid_master import GridMaster
from chp.hull.log import Iteration, Progress, Statistics, report
from chp.hull.master import Master, Trial, base_plans
from chp.hull.transposed_master import TransposedMaster
from chp.model.plans import Response
from chp.model.rough_prices import typical_price
from chp.oracle.fleet import Oracle
from chp.participants.grid.limits import Limits
from chp.solver.budget import Budget

_LEAST_WIDENED_RADIUS = 1e-6  # of a typical price


class Stop(Exception):
    """Ends a method's loop; the argument is the status."""


class Unbounded(Exception):
    """Some participant can earn without limit at every price in Q."""


@dataclass(frozen=True, kw_only=True)
class Method(ABC):
    """A dual method. `run` proposes prices until the search raises `Stop`.

    Without `per_unit_cuts`, all units share one cut in each iteration. Without `dualise_convex`, the
    convex participants are one more oracle (thesis 3.6).
    """

    name: ClassVar[str]
    improves_start: ClassVar[bool] = False  # with the oracle alone
    # Whether it splits plans into excursions, if it has per-unit cuts and dualises.
    splits_plans: ClassVar[bool] = False

    per_unit_cuts: bool = False
    dualise_convex: bool = True
    iteration_limit: int = 2000

    @property
    def transposes(self) -> bool:
        """Whether it works on the transposed master, which finds a grid's limits by itself."""
        return self.splits_plans and self.per_unit_cuts and self.dualise_convex

    @abstractmethod
    def run(self, search: "Search") -> NoReturn: ...


@dataclass(frozen=True)
class Settings:
    """The part of a `Request` that a search reads."""

    budget: Budget
    method: Method
    tol: float = 1e-8
    iteration_limit: int | None = None
    start_limits: Limits = field(default_factory=Limits.none)  # of a grid, with the multipliers at the start
    progress: Progress = False


@dataclass(frozen=True)
class Point:
    """The Lagrangian at a trial's prices, with the plans that answer them."""

    trial: Trial
    value: float
    plans: Response
    new_cuts: int = 0  # the number of blocks that got a new cut

    @property
    def prices(self) -> np.ndarray:
        return self.trial.prices


class Search:
    """The state of one search from `start`, whose first step should be about `first_step` long.

    The master is exact in the prices that no unit faces, so a method moves only the `tracked` ones.
    """

    best: Point  # whose value is the lower bound
    last: Point
    proof: Trial  # whose multipliers give the upper bound

    def __init__(self, oracle: Oracle, request: Settings, start: np.ndarray, first_step: float) -> None:
        self.oracle, self.market, self.request, self.budget = oracle, oracle.market, request, request.budget
        self.start, self.first_step = start, first_step
        self.scale = typical_price(self.market, start)
        self.statistics = Statistics()
        self._first_plans = self.respond(start)
        self._build_master()

    def _build_master(self) -> None:
        began, oracle, method = perf_counter(), self.oracle, self.request.method
        base, block = base_plans(oracle, self._first_plans), oracle.block_by_owner
        self.master: Master
        if method.transposes:
            kind = GridMaster if self.market.lines else TransposedMaster
            states = States(oracle.units, oracle.splittable)
            self.master = kind(oracle, base, block, self.scale, states)
            if isinstance(self.master, GridMaster):
                self.master.start_from(self.request.start_limits)
        else:
            if not method.per_unit_cuts:
                block = np.zeros_like(block)
            self.master = DirectMaster(oracle, base, block, self.scale)
        self.tracked, self.coordinates = self.master.tracked, self.master.coordinates
        self.statistics.build_seconds = perf_counter() - began

    @property
    def iterations(self) -> int:
        return len(self.statistics.log)

    @property
    def gap(self) -> float:
        return relative_gap(self.market, self.best.prices, self.best.value, self.proof.upper_bound)

    @property
    def _budget_now(self) -> Budget | None:
        return self.budget if self.iterations else None

    def run(self) -> str:
        """Run the method from the start, and return the status. The first iteration runs on overtime."""
        try:
            trial = self.at(self.start)
            unmoved = np.array_equal(trial.prices[self.master.faced], self.start[self.master.faced])
            self.evaluate(trial, self._first_plans if unmoved else None)
            self.request.method.run(self)
        except Stop as stop:
            return "optimal" if self.gap <= self.request.tol else str(stop)
        except (Stopped, KeyboardInterrupt) as stop:
            if not self.iterations:
                raise
            if isinstance(stop, KeyboardInterrupt):
                self.budget.interrupt()
            return self.budget.spent or "time_limit"

    @contextmanager
    def timing_master(self) -> Iterator[None]:
        began = perf_counter()
        try:
            yield
        finally:
            self.statistics.master_seconds += perf_counter() - began

    def follow(self, trial: Trial) -> None:
        """Let a transposed master move its base plans and add limits, once a trial has been evaluated."""
        if isinstance(self.master, TransposedMaster):
            with self.timing_master():
                self.master.follow(trial)

    def respond(self, prices: np.ndarray) -> Response:
        began = perf_counter()
        plans = self.oracle.respond_with_members(prices, self._budget_now)
        if self.market.lines and self.request.method.transposes:
            drop_unpaid_reserve(self.oracle, plans.units, prices)
        self.statistics.oracle_seconds += perf_counter() - began
        return plans

    def within(self, centre: np.ndarray, radius: np.ndarray | float) -> Trial:
        """Return the master's optimum within a box, and keep it as the proof if its bound is the best."""
        with self.timing_master():
            trial = self._solve_master(centre, np.where(self.tracked, radius, np.inf))
        if not self.iterations or trial.upper_bound <= self.proof.upper_bound:
            self.proof = trial
        return trial

    def around(self, centre: Trial, radius: np.ndarray) -> Trial:
        """Return the master's optimum within a radius for each of its `coordinates`."""
        return self.within(centre.prices, self.master.box_around(centre, radius))

    def at(self, prices: np.ndarray) -> Trial:
        """Solve the master with the units' prices fixed, as in Algorithm 4."""
        return self.within(np.clip(prices, *self.market.price_bounds), 0.0)

    def anywhere(self) -> Trial:
        """Solve the master (3.21) over all of Q. Its value is the upper bound (3.11)."""
        return self.within(self.best.prices, np.inf)

    def _solve_master(self, centre: np.ndarray, radius: np.ndarray) -> Trial:
        """Solve the master in a box, which is widened while some profit is unbounded throughout it."""
        floor, cap = self.market.price_bounds
        while True:
            lower, upper = np.maximum(floor, centre - radius), np.minimum(cap, centre + radius)
            if trial := self.master.solve(lower, upper, self._budget_now):
                return trial
            if (radius >= cap - floor).all():
                raise Unbounded
            radius = np.maximum(4 * radius, _LEAST_WIDENED_RADIUS * self.scale)

    def evaluate(self, trial: Trial, plans: Response | None = None) -> Point:
        """Run one iteration at a trial's prices. `plans` are the oracle's answer, if already known."""
        plans = self.respond(trial.prices) if plans is None else plans
        with self.timing_master():
            value, cuts = self.master.evaluate(plans, trial)
            self.master.add_cuts(cuts)
        point = Point(trial, value, plans, len(np.unique(cuts.block)))
        if not self.iterations or point.value >= self.best.value:
            self.best = point
        row = self._record(point)
        self.last = point
        report(row, self.request.progress)
        self._stop_if_done(row)
        return point

    def _record(self, point: Point) -> Iteration:
        statistics = self.statistics
        move = point.prices - (self.last if self.iterations else point).prices
        row = Iteration(
            number=self.iterations + 1,
            value=point.value,
            lower_bound=self.best.value,
            upper_bound=max(self.proof.upper_bound, self.best.value),
            gap=self.gap,
            cuts=len(self.master.cuts),
            move=float(np.sqrt(np.mean(self.market.energy(move) ** 2))),
            seconds=self.budget.elapsed,
            oracle_seconds=statistics.oracle_seconds,
            master_seconds=statistics.master_seconds,
        )
        statistics.record(row, self.market.energy(point.prices - self.start))
        return row

    def _stop_if_done(self, row: Iteration) -> None:
        if row.gap <= self.request.tol:
            require_order(self.market, self.best.prices, self.best.value, self.proof.upper_bound)
            raise Stop("optimal")
        if self.budget.spent:
            raise Stop(self.budget.spent)
        if row.number >= (self.request.iteration_limit or self.request.method.iteration_limit):
            raise Stop("iteration_limit")

    def supgradient(self, point: Point) -> np.ndarray:
        """Return a supgradient of the Lagrangian in the tracked prices (theorem 5).

        The convex participants' part comes from the master.
        """
        trial, units = point.trial, self.master.units
        modelled = (trial.base + trial.weight @ trial.cuts.change) @ units.revenue
        return (trial.gradient + modelled - units.supply(point.plans)) * self.tracked

    def feasible_direction(self, prices: np.ndarray, direction: np.ndarray) -> np.ndarray:
        """Return the direction with 0 for each price that it would take out of Q."""
        floor, cap = self.market.price_bounds
        return direction * np.where(direction > 0, prices < cap, prices > floor)
