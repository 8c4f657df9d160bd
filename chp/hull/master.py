"""The master as one HiGHS model that is mutated and never rebuilt.

`chp.model.master` writes the LP (A.9) in linopy, with each unit's base plan. From then on only the box
on the prices and the cuts (`cuts.py`) change, so dual simplex restarts from its basis. HiGHS is given
either that LP (`direct_master.py`) or its transpose (`transposed_master.py`). This is what both share.

The LP's multipliers are a schedule: those of the cuts weigh each unit's plans, and those of the other
rows are the convex participants' quantities. This is the *convexified schedule*, and its cost, with any
imbalance shed or spilled at the edge of Q, is an upper bound on the hull value.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp

from chp.hull.cuts import CutModel, Cuts
from chp.hull.excursions import States
from chp.hull.scaling import Scaling
from chp.model.algebra import membership
from chp.model.market import Market
from chp.model.master import FirstCut, build_master
from chp.model.matrices import program_of
from chp.model.participant import Solved
from chp.model.plans import Plans
from chp.model.scales import NEGLIGIBLE_SHARE, OVERSIZED_SHARE
from chp.oracle.fleet import Oracle, Responder
from chp.solver.budget import Budget
from chp.solver.program import Program, pick

TOLERANCE = 1e-9
OPTIONS: dict[str, Any] = {
    "primal_feasibility_tolerance": TOLERANCE,
    "dual_feasibility_tolerance": TOLERANCE,
    "simplex_dual_edge_weight_strategy": 1,
    "simplex_scale_strategy": 0,
    "small_matrix_value": 1e-12,
    "checks_duals": False,  # the search proves its own bounds
}


@dataclass(frozen=True)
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


class Master(ABC):
    """`first_plans` has a plan for each of the oracle's units, and units of one `block` share their cuts.

    A cut is the row `extra_profit + cut_rows @ x >= cut_sides`, in the units of `scaling`. Some unit is
    paid each of the `faced` prices, and the box holds the `tracked` ones.
    """

    # Whether the linopy model holds the extra profits, or they are added where they are needed.
    _declares_extra_profit: ClassVar[bool]
    _leaves_out_grid: ClassVar[bool] = False

    def __init__(
        self,
        oracle: Responder,
        first_plans: Plans,
        block: np.ndarray,
        typical_price: float,
        states: States | None = None,
    ) -> None:
        self.market = oracle.market
        self.units = CutModel(oracle, first_plans, block, states)
        self.tracked = self.faced = _faced_by_units(self.market, oracle.zone)
        self._build_model()
        self._scale(typical_price, oracle.size)
        self._forget_cuts()
        self._hand_to_solver()

    def _build_model(self) -> None:
        units, plans = self.units, self.units.base_plans
        first = FirstCut(units.supply(plans), float(units.count @ plans.cost))
        blocks = units.blocks * self._declares_extra_profit
        self.model = build_master(
            self.market, first, blocks, units.periods, without_grid=self._leaves_out_grid
        )

    def _scale(self, typical_price: float, unit_size: np.ndarray) -> None:
        program = program_of(self.model)
        self._locate(program)
        scales, hours = self.market.scales, self.market.hours.mean()
        sizes = self.units.count * np.maximum(unit_size, NEGLIGIBLE_SHARE * scales.load / 2)
        block_size = np.bincount(self.units.block, sizes, self.units.blocks)
        typical_size = scales.typical(block_size) if len(block_size) else scales.size
        self.scaling = Scaling.of(typical_price, typical_size * hours, block_size * hours)
        self.program = self.scaling.apply(program, self.extra_at)

    def _locate(self, program: Program) -> None:
        """Find the columns of the prices and of the blocks' extra profits."""
        columns, none = program.columns, np.zeros(0, int)
        self.price_at = self.market.join(columns["energy_price"], columns.get("requirement_price", none))
        self.extra_at = columns.get("extra_profit", none).reshape(-1, self.units.periods)
        self._constant = float(program.lower[columns["constant"]])
        self._worth_by_column = sp.csr_array(
            self.market.worth_matrix @ membership(self.price_at, len(program.cost)).T
        )

    def _forget_cuts(self) -> None:
        self.cuts, self._slack_solves = self.units.no_cuts(), np.zeros(0, int)
        self.cut_rows, self.cut_sides = self._as_rows(self.cuts)

    @abstractmethod
    def _hand_to_solver(self) -> None: ...

    @abstractmethod
    def solve(self, lower: np.ndarray, upper: np.ndarray, budget: Budget | None = None) -> Trial | None:
        """None if a participant's profit is unbounded everywhere in the box."""

    @abstractmethod
    def _tell_solver_of(self, cuts: Cuts, rows: sp.csr_array, sides: np.ndarray) -> None:
        """These are the last of `self.cuts` by now."""

    @abstractmethod
    def _take_from_solver(self, dropped: np.ndarray) -> None:
        """The cuts at these places are gone from `self.cuts` by now."""

    def evaluate(self, plans: Plans, trial: Trial) -> tuple[float, Cuts]:
        """The Lagrangian at a trial's prices, from the best plans there, and the cuts still missing."""
        units, plans = self.units, self.units.differing(plans)
        change, block = units.changes(plans), units.block[plans.unit]
        gain = units.gains(plans.unit, change, self.market.worth(trial.prices))
        missed = np.bincount(block, gain.sum(axis=1), units.blocks) - trial.extra_profit.sum(axis=1)

        rounding = 4 * TOLERANCE * self.scaling.money * self.scaling.block_size
        rows = np.flatnonzero((missed > rounding)[block])
        block = block[rows]
        surplus = gain[rows] - trial.extra_profit[block] - rounding[block, None] / len(self.market.time)
        return trial.value - float(missed.sum()), units.cuts(plans.unit[rows], change[rows], surplus)

    def move_base_plans(self, trial: Trial) -> None:  # noqa: B027
        """A chance to rearrange the cuts around the last trial, once it has been evaluated."""

    def watch_broken_limits(self, trial: Trial) -> None:  # noqa: B027
        """On a grid, add the limits that the trial's flows break."""

    def multipliers(self, trial: Trial) -> tuple[np.ndarray, np.ndarray]:
        """What the box holds beside prices, and the value's gradient in it. Only a grid has any."""
        return np.zeros(0), np.zeros(0)

    def box_multipliers(self, centre: np.ndarray, radius: np.ndarray) -> None:  # noqa: B027
        """Hold those within a box in the solves that follow."""

    def sharpen(self) -> None:  # noqa: B027
        """The search is stuck, so use any precision that has been held back."""

    def is_secure(self, trial: Trial) -> bool:
        """Whether the trial's schedule keeps all limits that the master has left out so far."""
        return True

    def add_cuts(self, cuts: Cuts) -> None:
        if len(cuts):
            rows, sides = self._as_rows(cuts)
            self.cuts += cuts
            self.cut_rows = sp.vstack([self.cut_rows, rows], format="csr")
            self.cut_sides = np.concatenate([self.cut_sides, sides])
            self._slack_solves = np.concatenate([self._slack_solves, np.zeros(len(cuts), int)])
            self._tell_solver_of(cuts, rows, sides)

    def _as_rows(self, cuts: Cuts) -> tuple[sp.csr_array, np.ndarray]:
        """Minus the revenue that each cut adds, in the model's variables, and minus the cost."""
        (sales, cost), per_size = self.units.sales_and_cost(cuts), -1 / self.scaling.block_size[cuts.block]
        rows = sales @ self._worth_by_column
        rows.data *= np.repeat(per_size, np.diff(rows.indptr))
        return rows, cost * per_size / self.scaling.money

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
        """The multiplier of a cut whose weight is 1: the objective's coefficient of an extra profit."""
        return self.scaling.block_size[block] / self.scaling.megawatts

    def mix(self, trial: Trial) -> tuple[Plans, np.ndarray]:
        """The plans that the multipliers combine, and their weights, which sum to 1 for each unit."""
        return self.units.mix(trial.base, trial.cuts, trial.weight, np.arange(self.units.blocks))

    def solved(self, trial: Trial) -> Solved:
        """The convex participants' quantities and shadow prices."""
        program, scaling = self.program, self.scaling
        solved = Solved(
            quantity=lambda name: -pick(trial.row_dual, program.rows[name]) * scaling.megawatts + 0.0,
            shadow=lambda name: pick(trial.x, program.columns[name]) * scaling.money,
            from_master=True,
        )
        lines = None if self._leaves_out_grid else self.market.lines
        return replace(solved, limits=lines.priced_limits(solved)) if lines else solved

    def imbalance(self, proof: Trial) -> tuple[np.ndarray, float]:
        """The MW that a trial's schedule leaves unserved, laid out like prices, and its cost with them.

        The master's bound takes what its own rows did not shed at the ceiling, which may be too dear.
        """
        market = self.market
        left_over, reserve = (each / market.hours for each in market.split(proof.gradient))
        by_rows = self.solved(proof).quantity("shed") if "shed" in self.program.rows else 0.0

        def cost(power: np.ndarray, shedding_at: np.ndarray) -> np.ndarray:
            return power * np.where(power > 0, shedding_at, market.floor)

        charged = cost(left_over, market.ceiling) + by_rows * market.lost_load_price
        saved = charged - cost(left_over + by_rows, market.lost_load_price)
        saved *= (market.lost_load_price < market.ceiling) & (market.sheddable > 0)
        return market.join(left_over + by_rows, reserve), proof.upper_bound - float(
            (saved @ market.hours).sum()
        )


def base_plans(oracle: Responder, best: Plans) -> Plans:
    """The plans that a master starts from: the `best` ones, but an oversized unit's at the lowest prices.

    Every value of the master is a difference from the base, so 1e9 MW in it would cost that many digits.
    """
    oversized = np.abs(best.quantity).max(axis=(1, 2)) > OVERSIZED_SHARE * oracle.market.scales.load
    if not oversized.any() or not isinstance(oracle, Oracle):
        return best
    replaced = np.isin(oracle.block, oracle.block[oversized])
    idle = oracle.respond(oracle.market.price_bounds[0])
    return Plans.join([best, idle]).take(np.arange(len(replaced)) + len(replaced) * replaced)


def without_rounding(reduced_cost: np.ndarray, cost: np.ndarray) -> np.ndarray:
    return np.where(np.abs(reduced_cost) > 1e-11 * (1 + np.abs(cost)), reduced_cost, 0.0)


def _faced_by_units(market: Market, zone: np.ndarray) -> np.ndarray:
    """Which prices can move and matter to a unit in one of these zones."""
    faced = np.zeros((len(market.zone), market.products * len(market.time)))
    faced[zone] = 1
    return (faced.ravel() @ market.worth_matrix > 0) & np.less(*market.price_bounds)
