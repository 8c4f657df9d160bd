"""What every dual method shares: the oracle, the cut model, the bounds, the log and the stopping rule."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from time import perf_counter
from typing import ClassVar, NoReturn

import numpy as np

from chp.budget import Budget
from chp.case.arrays import source
from chp.errors import InputError
from chp.methods.live_master import LiveMaster, Responder, Trial
from chp.methods.log import Iteration, Progress, report
from chp.methods.start import typical_price
from chp.model.market import Market
from chp.model.plans import Plans
from chp.model.pools import Pools

# Bounds that differ by less than this share of the money changing hands are equal but for rounding.
ROUNDING = 1e-12


class Stop(Exception):
    """Ends a method's loop; the argument is the status."""


@dataclass(frozen=True, kw_only=True)
class Method(ABC):
    """A dual method. `run` proposes prices until the search raises `Stop`."""

    name: ClassVar[str]
    # Whether it improves its start with the oracle alone, and pools units of equal cost.
    accelerated: ClassVar[bool] = False

    per_unit_cuts: bool = False
    dualise_convex: bool = True
    iteration_limit: int = 2000

    @abstractmethod
    def run(self, search: "Search") -> NoReturn: ...


@dataclass(frozen=True)
class Point:
    """The Lagrangian at a trial's prices, with the plans that answer them."""

    trial: Trial
    value: float
    plans: Plans
    new_cuts: int = 0

    @property
    def prices(self) -> np.ndarray:
        return self.trial.prices


@dataclass(frozen=True)
class Limits:
    tol: float = 1e-8
    iterations: int = 2000
    budget: Budget = field(default_factory=Budget)
    progress: Progress = False


def relative_gap(market: Market, prices: np.ndarray, lower: float, upper: float) -> float:
    """(3.13), less rounding, so that a hull value of 0 can be certified too."""
    # The smallest generator gives a market without demand a scale. The largest may be an idle 1e9 MW.
    sizes = np.abs(market.fleet.power_max).max(axis=1)
    least = sizes[sizes > 0].min() * market.hours.mean() if sizes.any() else 0.0
    turnover = np.abs(prices) @ np.abs(market.payment) + typical_price(market, prices) * least
    excess = upper - lower - ROUNDING * turnover
    return 0.0 if excess <= 0 else np.inf if upper in (0, np.inf) else float(excess / abs(upper))


class Search:
    """`best` holds the lower bound, and `proof` is the trial whose multipliers give the upper bound."""

    def __init__(
        self,
        oracle: Responder,
        start: np.ndarray,
        step: float,
        per_unit_cuts: bool,
        limits: Limits,
        pools: Pools | None,
    ) -> None:
        self.oracle, self.market, self.limits, self.first_step = oracle, oracle.market, limits, step
        self.log: list[Iteration] = []
        self.oracle_seconds = self.master_seconds = 0.0
        self.fallbacks = 0  # QPs that failed
        self.scale = typical_price(self.market, start)
        first = self.respond(start)
        began = perf_counter()
        self.master = LiveMaster(oracle, first, oracle.block * per_unit_cuts, self.scale, pools)
        self.build_seconds = perf_counter() - began
        self.tracked = self.master.tracked
        self._start, self._first = start, first
        self._moments = np.zeros((2, *self.market.net_demand.shape))
        self.proof: Trial = None  # type: ignore[assignment]
        self.best: Point = None  # type: ignore[assignment]

    @property
    def gap(self) -> float:
        return relative_gap(self.market, self.best.prices, self.best.value, self.proof.upper_bound)

    @property
    def volatility(self) -> float:
        """The standard deviation of the iterates, averaged over zones and steps (thesis 3.5.4)."""
        mean, square = self._moments / max(len(self.log), 1)
        return float(np.sqrt((square - mean**2).clip(0)).mean())

    def run(self, method: Method) -> str:
        """Run a method from the start, and return the status. The first iteration always completes."""
        try:
            trial = self.at(self._start)
            unmoved = np.array_equal(trial.prices[self.tracked], self._start[self.tracked])
            self.evaluate(trial, self._first if unmoved else None)
            method.run(self)
        except Stop as stop:
            return "optimal" if self.gap <= self.limits.tol else str(stop)
        except KeyboardInterrupt:
            if self.best is None:
                raise
            return "interrupted"

    @contextmanager
    def timing_master(self) -> Iterator[None]:
        began = perf_counter()
        try:
            yield
        finally:
            self.master_seconds += perf_counter() - began

    def respond(self, prices: np.ndarray) -> Plans:
        began = perf_counter()
        plans = self.oracle.respond(prices)
        self.oracle_seconds += perf_counter() - began
        return plans

    def within(self, centre: np.ndarray, radius: np.ndarray | float) -> Trial:
        """The model's best within a box. A box in which some profit is unbounded is widened."""
        floor, cap = self.market.price_bounds
        began, budget = perf_counter(), self.limits.budget if self.best else None
        reach = np.where(self.tracked, radius, np.inf)
        while not (
            trial := self.master.solve(
                np.maximum(floor, centre - reach), np.minimum(cap, centre + reach), budget
            )
        ):
            if budget and budget.spent:
                raise Stop(budget.spent)
            if (reach >= cap - floor).all():
                text = (
                    "some participant can earn without limit at every price, so the market has no finite cost"
                )
                raise InputError(text, source(self.market.case))
            reach = np.maximum(4 * reach, 1e-6 * self.scale)
        self.master_seconds += perf_counter() - began
        if self.proof is None or trial.upper_bound <= self.proof.upper_bound:
            self.proof = trial
        return trial

    def at(self, prices: np.ndarray) -> Trial:
        """The master with the units' prices fixed, as in Algorithm 4."""
        return self.within(np.clip(prices, *self.market.price_bounds), 0.0)

    def anywhere(self) -> Trial:
        """The master (3.21) over all of Q, whose value is the upper bound (3.11)."""
        return self.within(self.best.prices, np.inf)

    def cut(self, trial: Trial, plans: Plans | None = None) -> Point:
        """Ask the oracle at a trial's prices, and add the cuts that the model lacked there."""
        plans = self.respond(trial.prices) if plans is None else plans
        with self.timing_master():
            missed = self.master.missed_profit(plans, trial)
            return Point(trial, trial.value - float(missed.sum()), plans, self.master.add_cuts(plans, missed))

    def evaluate(self, trial: Trial, plans: Plans | None = None) -> Point:
        """One iteration: cut, update the bounds, log, and stop if it is time to."""
        point = self.cut(trial, plans)
        before = self.last.prices if self.best else point.prices
        self.last: Point = point
        self._moments += self.market.split(point.prices - self._start)[0] ** np.array([1, 2])[:, None, None]
        if self.best is None or point.value >= self.best.value:
            self.best = point
        row = Iteration(
            number=len(self.log) + 1,
            value=point.value,
            lower_bound=self.best.value,
            upper_bound=max(self.proof.upper_bound, self.best.value),
            gap=self.gap,
            cuts=len(self.master.cuts),
            move=float(np.sqrt(np.mean(self.market.split(point.prices - before)[0] ** 2))),
            seconds=self.limits.budget.elapsed,
            oracle_seconds=self.oracle_seconds,
            master_seconds=self.master_seconds,
        )
        self.log.append(row)
        report(row, self.limits.progress)
        if row.gap <= self.limits.tol:
            raise Stop("optimal")
        if self.limits.budget.spent:
            raise Stop(self.limits.budget.spent)
        if row.number >= self.limits.iterations:
            raise Stop("iteration_limit")
        return point

    def supgradient(self, point: Point) -> np.ndarray:
        """Theorem 5, in the tracked prices. The convex participants' part comes from the master."""
        modelled = self.master.supply(*self.master.mix(point.trial))
        return (point.trial.gradient + modelled - self.master.supply(point.plans)) * self.tracked

    def feasible_direction(self, prices: np.ndarray, direction: np.ndarray) -> np.ndarray:
        """A direction without the parts that would leave Q."""
        floor, cap = self.market.price_bounds
        return direction * np.where(direction > 0, prices < cap, prices > floor)
