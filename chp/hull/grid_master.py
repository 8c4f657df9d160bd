"""The default method's master on a grid, in which only the limits that bind have a price.

A price for each bus and step would make it far too large. So its variables are each island's price and the
multipliers of the watched limits (see `GridModel`), and those are what the box holds. Limits come as
cuts do: the convexified schedule is screened, and the worst few that it breaks in each step are added. Any
multipliers give a true lower bound. The upper bound is the schedule's cost with all its overloads, so under
hard limits there is none until the schedule is secure.

A limit is *watched* while it has a row in the LP. A schedule is *secure* if it breaks no other limit.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import scipy.sparse as sp

from chp.hull.master import OPTIONS, TOLERANCE, Trial, without_rounding
from chp.hull.transposed_master import TransposedMaster
from chp.model.algebra import membership
from chp.model.participant import Solved
from chp.participants.grid.grid import Grid
from chp.participants.grid.limits import Limits
from chp.participants.grid.live import GridModel, GridSolution, RowUnits, Slacks
from chp.solver.budget import Budget
from chp.solver.highs import Solution

# The broken limits of one step that are added in an iteration.
_NEW_LIMITS = 8


@dataclass(frozen=True, kw_only=True)
class GridTrial(Trial):
    """A trial with the watched `limits` and their prices. `numbers` says in which order they were found."""

    limits: Limits
    numbers: np.ndarray
    overflow: np.ndarray  # the value's gradient in each multiplier: hours times the MW that the box relieves
    injection: np.ndarray  # MW by (bus, time)
    unserved: np.ndarray  # laid out like prices
    missing: Limits

    @property
    def is_secure(self) -> bool:
        return not len(self.missing)


class GridMaster(TransposedMaster):
    """The transposed master on a grid. Its linopy model omits the grid, and leaves bus prices free."""

    live: GridModel
    _leaves_out_grid = True

    def _hand_to_solver(self) -> None:
        assert self.market.lines
        self.grid: Grid = self.market.lines.grid
        self._track_islands()
        self._numbers, self._limits_found = np.zeros(0, int), 0
        self._centre, self._idle_solves = np.zeros(0), np.zeros(0, int)
        super()._hand_to_solver()
        self.live.box_size = self.box.most_imbalance
        self.live.open(np.flatnonzero(self.market.price_taker[:, None] & (self.live.slacks.most > 0)))

    def _track_islands(self) -> None:
        """Track the islands' prices, and those of rows on flows, since these move the buses' prices."""
        market, grid = self.market, self.grid
        terms = market.terms.get("line_flow", sp.csr_array((len(market.side), grid.capacity.size)))
        self._revenue_of_flows = sp.csr_array(terms * market.weight[:, None])
        self._has_flows = np.diff(terms.indptr) > 0
        islands = (grid.by_island(market.energy(self.faced) * 1.0) > 0) & (market.floor < market.ceiling)
        self.tracked = market.with_energy(
            self.faced | (self._has_flows & np.less(*market.price_bounds)), islands
        )

    def _new_solver(self) -> GridModel:
        """Build the grid's LP with three slacks at each bus: shedding, more at the ceiling, spilling."""
        market, unlimited = self.market, np.full(self.market.sheddable.shape, np.inf)
        shed = np.where(market.lost_load_price < market.ceiling, market.sheddable, 0)
        slacks = Slacks(
            direction=np.array([1.0, 1.0, -1.0]),
            price=np.stack([market.lost_load_price, market.ceiling, market.floor]),
            most=np.stack([shed, unlimited, unlimited]),
        )
        scale = RowUnits(-self.scaling.megawatts / market.hours, self.scaling.currency)
        on_flows = (
            membership(self._price_rows, len(self.static.row_lower))
            @ self._revenue_of_flows
            / -self.scaling.megawatts
        )
        return GridModel(
            self.grid, self.static, market.energy(self._price_rows), slacks, scale, on_flows, **OPTIONS
        )

    def start_from(self, limits: Limits) -> None:
        """Add these limits to the LP, with their multipliers fixed until the next `box_around`."""
        self._watch(limits)
        self._centre = limits.price
        self.live.box(limits.price, limits.price)

    def _watch(self, limits: Limits) -> None:
        self.live.watch(limits)
        self._numbers = np.append(self._numbers, self._limits_found + np.arange(len(limits)))
        self._limits_found += len(limits)
        self._centre = np.append(self._centre, np.zeros(len(limits)))
        self._idle_solves = np.append(self._idle_solves, np.zeros(len(limits), int))

    def _multipliers(self, trial: Trial) -> tuple[np.ndarray, np.ndarray]:
        """Return the multiplier and the gradient of every limit found so far, or 0 if not in the trial."""
        assert isinstance(trial, GridTrial)
        price, gradient = np.zeros((2, self._limits_found))
        price[trial.numbers], gradient[trial.numbers] = trial.limits.price, trial.overflow
        return price, gradient

    def coordinates(self, trial: Trial) -> tuple[np.ndarray, np.ndarray]:
        """Append the multipliers of all limits found so far, so the coordinates grow in number."""
        (prices, gradient), (multipliers, overflow) = super().coordinates(trial), self._multipliers(trial)
        return np.append(prices, multipliers), np.append(gradient, overflow)

    def box_around(self, centre: Trial, radius: np.ndarray) -> np.ndarray:
        of_prices, of_limits = np.split(radius, [len(radius) - self._limits_found])
        self._centre, of_limits = self._multipliers(centre)[0][self._numbers], of_limits[self._numbers]
        self.live.box((self._centre - of_limits).clip(0), self._centre + of_limits)
        return super().box_around(centre, of_prices)

    def follow(self, trial: Trial) -> None:
        """Move the base plans, and add the limits that the trial's flows break."""
        assert isinstance(trial, GridTrial)
        super().follow(trial)
        self._watch(trial.missing)

    def drop_slack_rows(self, solves: int) -> None:
        super().drop_slack_rows(solves)
        if (idle := self._idle_solves >= solves).any():
            self.live.unwatch(np.flatnonzero(idle))
            self._numbers, self._centre, self._idle_solves = (
                values[~idle] for values in (self._numbers, self._centre, self._idle_solves)
            )

    def solve(self, lower: np.ndarray, upper: np.ndarray, budget: Budget | None = None) -> Trial | None:
        """Solve with the box widened wherever a bus's price may reach the edge of Q.

        There the bus's own shedding or spilling must hold its price, and not the box.
        """
        floor, ceiling = self.market.price_bounds
        buses = self.market.net_demand.size
        beyond = self.scaling.money
        lower, upper = lower.copy(), upper.copy()
        at = np.flatnonzero(self.tracked[:buses])
        lower[at] -= beyond * (lower[at] <= floor[at])
        upper[at] += beyond * (upper[at] >= ceiling[at])
        return super().solve(lower, upper, budget)

    def _trial(self, solution: Solution) -> Trial:
        assert isinstance(solution, GridSolution)
        market, grid, limits = self.market, self.grid, solution.limits
        trial = super()._trial(solution)
        injection, unserved, shortage = self._balanced(solution, market.energy(trial.gradient))
        flows = grid.flows(injection, refined=False)
        screening = grid.screen(flows)
        tolerance = 10 * TOLERANCE * self.scaling.megawatts / market.hours.min()
        self._note_idle_limits(limits, flows, tolerance)

        prices = np.clip(trial.prices, *market.price_bounds)
        overload_cost = grid.overload_cost(screening, tolerance).sum()
        gradient = trial.gradient - self._revenue_of_flows @ flows.ravel()
        gradient[self._has_flows & (np.abs(gradient) <= tolerance * market.hours.min())] = 0
        cost_of_misses = (gradient * self._has_flows) @ np.where(gradient > 0, *market.price_bounds[::-1])
        rent = grid.rent_bound(limits).sum() + prices @ (self._revenue_of_flows @ grid.loop_flows.ravel())
        with_grid = {
            "prices": prices,
            "value": trial.value - rent - self._profit_of_shedding(prices),
            "gradient": market.with_energy(gradient, shortage * market.hours),
            "upper_bound": trial.upper_bound + self._cost_of(unserved) + overload_cost + cost_of_misses,
        }
        return GridTrial(
            **vars(trial) | with_grid,
            limits=limits,
            numbers=self._numbers,
            overflow=solution.relief * (np.abs(solution.relief) > tolerance) * market.hours[limits.step],
            injection=injection,
            unserved=market.with_energy(gradient / market.weight, unserved),
            missing=grid.unwatched_violations(screening, flows, limits, _NEW_LIMITS),
        )

    def _balanced(self, solution: GridSolution, lacking: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the MW injected and unserved at each bus, and each island's shortage at its reference.

        The box lets an island be short, so that shortage is shed too. `lacking` is the MWh that each bus
        needs.
        """
        market, grid = self.market, self.grid
        supplied = np.tensordot(self.live.slacks.direction, solution.slack, 1)
        injection = supplied - lacking / market.hours
        shortage = without_rounding(-grid.by_island(injection), grid.by_island(np.abs(market.net_demand)))
        shortage[np.abs(shortage) * market.hours < self._tolerated_imbalance] = 0
        unserved = supplied + self._placed(shortage, supplied)
        return injection + (unserved - supplied), unserved, shortage

    def _note_idle_limits(self, limits: Limits, flows: np.ndarray, tolerance: float) -> None:
        is_idle = (self.grid.headroom(limits, flows) > tolerance) & (limits.price == 0) & (self._centre == 0)
        self._idle_solves = np.where(is_idle, self._idle_solves + 1, 0)

    def _edge_of_prices(self, surplus: np.ndarray) -> np.ndarray:
        """Return the price of each row's surplus, which is 0 for buses and for rows on flows.

        A bus's surplus goes into the grid, and a row on flows is priced once those are known.
        """
        return np.where(self.market.with_energy(self._has_flows, True), 0.0, super()._edge_of_prices(surplus))

    def _placed(self, shortage: np.ndarray, shed: np.ndarray) -> np.ndarray:
        """Spread each island's shortage over its load not yet shed. The rest stays at the reference."""
        if not (shortage > 0).any():
            return shortage
        grid, left = self.grid, (self.market.sheddable - shed).clip(0, 1e12)
        in_all = grid.by_island(left)
        spread = shortage.clip(0, in_all)
        return shortage - spread + left * grid.of_island(spread / np.where(in_all > 0, in_all, 1))

    def _cost_of(self, unserved: np.ndarray) -> float:
        market = self.market
        shed, spilled = unserved.clip(0, market.sheddable), (-unserved).clip(0)
        beyond = (unserved - market.sheddable).clip(0)
        return float(
            (
                (market.lost_load_price * shed + market.ceiling * beyond - market.floor * spilled)
                @ market.hours
            ).sum()
        )

    def _profit_of_shedding(self, prices: np.ndarray) -> float:
        market = self.market
        margin = (market.energy(prices) - market.lost_load_price).clip(0)
        return float((margin * self.live.slacks.most[0] @ market.hours).sum())

    def imbalance(self, proof: Trial) -> tuple[np.ndarray, float]:
        assert isinstance(proof, GridTrial)
        return proof.unserved, proof.upper_bound

    def solved(self, trial: Trial) -> Solved:
        assert isinstance(trial, GridTrial)
        others, flows = super().solved(trial), cache(lambda: self.grid.flows(trial.injection))
        return replace(
            others,
            quantity=lambda name: flows() if name == "line_flow" else others.quantity(name),
            limits=trial.limits,
        )

    def sharpen(self) -> None:
        super().sharpen()
        self.live.sharpness = min(16 * self.live.sharpness, 4096)
