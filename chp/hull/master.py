"""The master as one HiGHS model that is mutated and never rebuilt.

`chp.model.master` writes the LP (A.9) in linopy, with each unit's base plan. From then on only the box
on the prices and the cuts (`cuts.py`) change, so dual simplex restarts from its basis. HiGHS is given
either that LP (`direct_master.py`) or its transpose (`transposed_master.py`). This is what both share.

The LP's multipliers are a schedule: those of the cuts weigh each unit's plans, and those of the other
rows are the convex participants' quantities. This is the *convexified schedule*, and its cost, with any
imbalance shed or spilled at the edge of Q, is an upper bound on the hull value.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp

from chp.hull.cuts import CutModel, Cuts
from chp.hull.excursions import States
from chp.hull.scaling import Scaling
from chp.model.master import build_master, price_columns
from chp.model.matrices import program_of
from chp.model.participant import Solved
from chp.model.plans import Mix, Plans, Response
from chp.model.scales import NEGLIGIBLE_SHARE, OVERSIZED_SHARE
from chp.oracle.fleet import Oracle
from chp.solver.budget import Budget
from chp.solver.program import Program, pick

TOLERANCE = 1e-9
OPTIONS: dict[str, Any] = {
    "primal_feasibility_tolerance": TOLERANCE,
    "dual_feasibility_tolerance": TOLERANCE,
    "simplex_dual_edge_weight_strategy": 1,
    "simplex_scale_strategy": 0,
    # HiGHS perturbs the costs anew in each solve, and by default so much that it takes many pivots to undo.
    "dual_simplex_cost_perturbation_multiplier": 1e-3,
    "small_matrix_value": 1e-12,
    "checks_duals": False,  # the search proves its own bounds
}

_REDUCED_COST_NOISE_SHARE = 1e-11


@dataclass(frozen=True, kw_only=True)
class Trial:
    """The master's optimum within a box of prices."""

    prices: np.ndarray
    value: float  # of the model there
    gradient: np.ndarray  # of that value in each price: hours times unserved MW
    upper_bound: float
    extra_profit: np.ndarray  # by (block, period)
    x: np.ndarray  # the linopy model's variables, scaled
    row_dual: np.ndarray  # the multipliers of its rows
    # The convexified schedule of the units:
    base: np.ndarray
    cuts: Cuts
    weight: np.ndarray
    work: float = 0.0  # of the solve: its pivots times the LP's entries
    # The part of the gradient that the box on each price's change to the next step holds back:
    change_gradient: np.ndarray = field(default_factory=lambda: np.zeros(0))

    @property
    def is_secure(self) -> bool:
        """Whether its schedule satisfies the grid limits that the master has left out so far."""
        return True


class Master(ABC):
    """An LP that models the Lagrangian from above with cuts, and is maximised within a box of prices.

    `first_plans` has a plan for each unit and member of the oracle. Those of one `block` share cuts. A cut is
    the row `extra_profit + cut_rows @ x >= cut_sides`, in the units of `scaling`.

    `faced` marks the prices that are not fixed and that some unit or member is paid. `tracked` marks those
    that the box restricts.
    """

    # Whether the linopy model holds the extra profits, or they are added where they are needed.
    _declares_extra_profit: ClassVar[bool]
    _leaves_out_grid: ClassVar[bool] = False

    def __init__(
        self,
        oracle: Oracle,
        first_plans: Response,
        block: np.ndarray,
        typical_price: float,
        states: States | None = None,
    ) -> None:
        self.market = oracle.market
        self.units = CutModel(oracle, first_plans, block, states)
        is_paid = np.bincount(self.units.revenue.indices, minlength=len(self.market.side)) > 0
        self.tracked = self.faced = is_paid & np.less(*self.market.price_bounds)
        self._build_model()
        self._scale(typical_price, np.append(oracle.size, oracle.members.size))
        self._forget_cuts()
        self._hand_to_solver()

    def _build_model(self) -> None:
        base = self.units.base_plans()
        blocks = self.units.blocks if self._declares_extra_profit else 0
        built = build_master(
            self.market, base, blocks, self.units.periods, without_grid=self._leaves_out_grid
        )
        self.model, self.dual = built.model, built.dual

    def _scale(self, typical_price: float, size: np.ndarray) -> None:
        program = program_of(self.model)
        self._locate(program)
        scales, hours = self.market.scales, self.market.hours.mean()
        size = np.maximum(size, NEGLIGIBLE_SHARE * scales.load / 2)
        size[: len(self.units.count)] *= self.units.count
        block_size = np.bincount(self.units.block, size, self.units.blocks)
        typical_size = scales.typical(block_size) if len(block_size) else scales.size
        self.scaling = Scaling.of(typical_price, typical_size * hours, block_size * hours)
        self.program = self.scaling.apply(program, self.extra_at)

    def _locate(self, program: Program) -> None:
        """Find the columns of the prices and of the blocks' extra profits."""
        self.price_at = price_columns(self.market, program)
        self.extra_at = program.columns.get("extra_profit", np.zeros(0, int)).reshape(-1, self.units.periods)
        self._constant = float(program.lower[program.columns["constant"]])

    def _forget_cuts(self) -> None:
        self.cuts, self._slack_solves = self.units.no_cuts(), np.zeros(0, int)
        self.cut_rows, self.cut_sides = self._as_rows(self.cuts)

    @abstractmethod
    def _hand_to_solver(self) -> None: ...

    @abstractmethod
    def solve(self, lower: np.ndarray, upper: np.ndarray, budget: Budget | None = None) -> Trial | None:
        """Maximise within a box of prices. Return None if some profit is unbounded everywhere in it."""

    @abstractmethod
    def _tell_solver_of(self, cuts: Cuts, rows: sp.csr_array, sides: np.ndarray) -> None:
        """Add cuts to the solver's model. They have already been appended to `self.cuts`."""

    @abstractmethod
    def _take_from_solver(self, dropped: np.ndarray) -> None:
        """Remove cuts from the solver's model, by the positions that they had in `self.cuts`."""

    @abstractmethod
    def sharpen(self) -> None:
        """Tighten the solver's tolerances, for a search that is stuck."""

    def evaluate(self, plans: Response, trial: Trial) -> tuple[float, Cuts]:
        """Return the Lagrangian at a trial's prices, given the best plans there, and the missing cuts."""
        rounding = 4 * TOLERANCE * self.scaling.money * self.scaling.block_size
        missed, cuts = self.units.missing_cuts(plans, self.cuts, trial.prices, trial.extra_profit, rounding)
        return trial.value - missed, cuts

    def coordinates(self, trial: Trial) -> tuple[np.ndarray, np.ndarray]:
        """Return the values that the box restricts, and their gradient, which is 0 where it leaves Q."""
        prices, gradient = trial.prices[self.tracked], trial.gradient[self.tracked]
        floor, cap = (bound[self.tracked] for bound in self.market.price_bounds)
        return prices, gradient * np.where(gradient > 0, prices < cap, prices > floor)

    def box_around(self, centre: Trial, radius: np.ndarray) -> np.ndarray:
        """Take a radius for each of the `coordinates`, and return one for each price."""
        of_prices = np.zeros(len(self.tracked))
        of_prices[self.tracked] = radius
        return of_prices

    def add_cuts(self, cuts: Cuts) -> None:
        if len(cuts):
            rows, sides = self._as_rows(cuts)
            self.cuts += cuts
            self.cut_rows = sp.vstack([self.cut_rows, rows], format="csr")
            self.cut_sides = np.concatenate([self.cut_sides, sides])
            self._slack_solves = np.concatenate([self._slack_solves, np.zeros(len(cuts), int)])
            self._tell_solver_of(cuts, rows, sides)

    def _as_rows(self, cuts: Cuts) -> tuple[sp.csr_array, np.ndarray]:
        """Return the cuts' scaled rows (minus the revenue that each adds) and sides (minus the cost)."""
        revenue, per_size = cuts.change @ self.units.revenue, -1 / self.scaling.block_size[cuts.block]
        entries = revenue.data * np.repeat(per_size, np.diff(revenue.indptr))
        rows = sp.csr_array(
            (entries, self.price_at[revenue.indices], revenue.indptr), (len(cuts), len(self.program.cost))
        )
        return rows, cuts.change @ self.units.cost * per_size / self.scaling.money

    def drop_slack_rows(self, solves: int) -> None:
        """Drop the cuts that have been slack in this many solves in a row."""
        self._drop(self._slack_solves >= solves)

    def _drop(self, dropped: np.ndarray) -> None:
        if dropped.any():
            kept = np.flatnonzero(~dropped)
            self.cuts, self._slack_solves = self.cuts.take(kept), self._slack_solves[kept]
            self.cut_rows, self.cut_sides = self.cut_rows[kept], self.cut_sides[kept]
            self._take_from_solver(np.flatnonzero(dropped))

    def _note_slack(self, slack: np.ndarray) -> None:
        self._slack_solves = np.where(slack > 100 * TOLERANCE, self._slack_solves + 1, 0)

    def _most_weight(self, block: np.ndarray) -> np.ndarray:
        """Return the multiplier of a cut of weight 1, which is an extra profit's objective coefficient."""
        return self.scaling.block_size[block] / self.scaling.megawatts

    def mix(self, trial: Trial) -> Mix:
        """Return the units' and members' convexified schedule, as whole plans with weights."""
        return self.units.mix(trial.base, trial.cuts, trial.weight, np.arange(self.units.blocks))

    def _by_own_names(self, trial: Trial) -> Solved:
        """Read a trial by the master's own names for rows and variables.

        The master is a dual, so each row's multiplier is a quantity, and each variable a shadow price.
        """
        program, scaling = self.program, self.scaling
        return Solved(
            quantity=lambda name: -pick(trial.row_dual, program.rows[name]) * scaling.megawatts + 0.0,
            shadow=lambda name: pick(trial.x, program.columns[name]) * scaling.money,
        )

    def solved(self, trial: Trial) -> Solved:
        """Return the convex participants' quantities and shadow prices."""
        in_master, dual = self._by_own_names(trial), self.dual
        solved = Solved(
            lambda name: dual.quantities[name](in_master), lambda name: dual.shadows[name](in_master)
        )
        lines = None if self._leaves_out_grid else self.market.lines
        return replace(solved, limits=lines.priced_limits(solved)) if lines else solved

    def imbalance(self, proof: Trial) -> tuple[np.ndarray, float]:
        """Return the imbalance of a trial's schedule in each priced row, and its cost including that.

        The upper bound prices residual imbalance at the ceiling. Load that can be shed is repriced here at
        the value of lost load, where that is lower.
        """
        market, unserved = self.market, proof.gradient / self.market.weight
        left_over = market.energy(unserved)
        by_rows = self._by_own_names(proof).quantity("shed") if "shed" in self.program.rows else 0.0

        def cost(power: np.ndarray, shedding_at: np.ndarray) -> np.ndarray:
            return power * np.where(power > 0, shedding_at, market.floor)

        charged = cost(left_over, market.ceiling) + by_rows * market.lost_load_price
        saved = charged - cost(left_over + by_rows, market.lost_load_price)
        saved *= (market.lost_load_price < market.ceiling) & (market.sheddable > 0)
        repriced = proof.upper_bound - float((saved @ market.hours).sum())
        return market.with_energy(unserved, left_over + by_rows), repriced


def base_plans(oracle: Oracle, best: Response) -> Response:
    """Return the first base plans: the `best` ones, but for an oversized unit its plan at floor prices.

    Every value of the master is a difference from the base, so 1e9 MW in it would cost that many digits.
    """
    oversized = np.abs(best.units.quantity).max(axis=(1, 2)) > OVERSIZED_SHARE * oracle.market.scales.load
    if not oversized.any():
        return best
    replaced = np.isin(oracle.block, oracle.block[oversized])
    idle = oracle.respond(oracle.market.with_energy(0 * oracle.market.side, oracle.market.floor))
    return best._replace(
        units=Plans.join([best.units, idle]).take(np.arange(len(replaced)) + len(replaced) * replaced)
    )


def without_rounding(reduced_cost: np.ndarray, cost: np.ndarray) -> np.ndarray:
    return np.where(np.abs(reduced_cost) > _REDUCED_COST_NOISE_SHARE * (1 + np.abs(cost)), reduced_cost, 0.0)
