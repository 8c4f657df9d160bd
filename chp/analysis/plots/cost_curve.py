"""Total cost against demand, with its convex hull: figure 1.3 of the thesis."""

from __future__ import annotations

from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from chp.analysis.plots import canvas
from chp.analysis.statistics import selection
from chp.case import arrays
from chp.case.timeaxis import step_positions
from chp.case.validate import validate
from chp.errors import InputError, optional
from chp.model.commitment_program import CommitmentProgram
from chp.model.market import Market
from chp.results.noise import POWER_NOISE
from chp.solver.budget import Budget
from chp.solver.highs import LiveModel, Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Even samples; then how often a gap that hides a kink or a jump is halved, and the most samples in all.
_GRID, _HALVINGS, _SAMPLES = 60, 10, 240

_BELOW_CHORD_SHARE = 1e-8
_END_MARGIN_SHARE = 1e-5  # of the range of demand: how far inside its ends the curve is sampled
_STRAIGHTNESS_TOLERANCE = 1e-7


class _Step:
    """One step's commitment model, kept alive while its demand changes. Nothing is shed or spilled."""

    def __init__(self, market: Market, budget: Budget) -> None:
        model, self.budget = CommitmentProgram(market), budget
        imbalance = np.concatenate([model.program.columns[name].ravel() for name in ("shed", "spilled")])
        self.program = model.program.with_bounds(imbalance, 0, 0)
        self.scale = float(model.money / market.hours[0])
        self._locate_balance(market)
        # Heuristics cost more than the whole search on models this small.
        self.whole = LiveModel(self.program, mip_rel_gap=1e-9, mip_heuristic_run_feasibility_jump=False)
        self.fixed = LiveModel(self.program.relaxed())

    def _locate_balance(self, market: Market) -> None:
        """Set the balance `row`, its coefficients `supply`, and the MW `given` whatever the schedule."""
        self.row = self.program.rows["energy_balance"].ravel()
        self.supply = self.program.matrix[self.row].toarray()[0]
        self.given = float(market.field("demand")[0, 0] - self.program.row_lower[self.row[0]])

    def _solve(self, low: float, high: float, cost: np.ndarray) -> Solution:
        self.whole.set_costs(np.arange(len(cost)), cost)
        self.whole.set_row_bounds(self.row, low, high)
        solution = self.whole.solve(self.budget, may_fail=True)
        if self.budget.spent:
            raise InputError(
                "time ran out before the cost curve was traced: raise time_limit or use fewer units"
            )
        return solution if solution.status == "infeasible" else solution.require("the cost curve")

    def at(self, demand: float) -> tuple[float, float]:
        """Return the cost per hour, and the marginal cost with the commitment fixed.

        Both are NaN if no schedule meets the demand.
        """
        net = demand - self.given
        best = self._solve(net, net, self.program.cost)
        if not best.found:
            return np.nan, np.nan
        choices = np.flatnonzero(self.program.integer)
        self.fixed.set_bounds(choices, best.x[choices].round(), best.x[choices].round())
        self.fixed.set_row_bounds(self.row, net, net)
        fixed = self.fixed.solve(may_fail=True)
        marginal = fixed.row_dual[self.row[0]] * self.scale if fixed.found else np.nan
        return best.objective * self.scale, marginal

    def corner(self, price: float) -> tuple[float, float]:
        """Return the demand and cost at which a line of this slope touches the curve from below."""
        cost = self.program.cost - price / self.scale * self.supply
        x = self._solve(-np.inf, np.inf, cost).require("the cost curve").x
        return self.supply @ x + self.given, (self.program.cost @ x + self.program.offset) * self.scale


def _hull(step: _Step, floor: float, cap: float) -> np.ndarray:
    """Return the exact corners of the convex hull. A chord is an edge unless the curve dips below it."""
    corners = [step.corner(floor), step.corner(cap)]
    if corners[1][0] - corners[0][0] < POWER_NOISE:
        raise InputError("supply cannot vary in this step, so there is no cost curve")
    at = 0
    while at + 1 < len(corners):
        (left, low), (right, high) = corners[at : at + 2]
        slope = (high - low) / (right - left)
        demand, cost = step.corner(slope)
        chord, noise = low + slope * (demand - left), _BELOW_CHORD_SHARE * (1 + abs(low) + abs(high))
        if left < demand < right and cost < chord - noise:
            corners.insert(at + 1, (demand, cost))
        else:
            at += 1
    return np.array(corners)


def _curve(step: _Step, low: float, high: float) -> np.ndarray:
    """Sample the curve, more densely at kinks and jumps. Return rows of demand, cost and marginal cost."""
    # Odd fractions miss the round numbers where kinks lie, at which the marginal cost is ambiguous.
    shares = [_END_MARGIN_SHARE, *(np.arange(_GRID) + 2**0.5 - 1) / _GRID, 1 - _END_MARGIN_SHARE]
    samples = {demand: step.at(demand) for demand in low + (high - low) * np.array(shares)}

    def straight(left: float, right: float) -> bool:
        (cost, slope), end = samples[left], samples[right]
        return np.allclose(
            (cost + slope * (right - left), slope),
            end,
            rtol=_STRAIGHTNESS_TOLERANCE,
            atol=_STRAIGHTNESS_TOLERANCE,
            equal_nan=True,
        )

    for _ in range(_HALVINGS):
        middles = [(a + b) / 2 for a, b in pairwise(sorted(samples)) if not straight(a, b)]
        if len(samples) + len(middles) > _SAMPLES:
            break
        samples |= {demand: step.at(demand) for demand in middles}
    return np.array([(demand, *samples[demand]) for demand in sorted(samples)])


def _one_step(case: xr.Dataset, time: Any) -> Market:
    case = validate(case)
    steps, where = step_positions(case, time), arrays.source(case)
    if time is not None and len(steps) != 1:
        raise InputError("time must name one step", where)
    # With a second price, the hull along one demand would not give the convex hull price.
    if case.sizes["zone"] > 1 or arrays.values(case, "price_taker").any():
        raise InputError("a cost curve needs a case of one zone, which is not a price taker", where)
    if case.sizes.get("requirement"):
        raise InputError(
            'a cost curve has no reserve; leave it out with case.drop_dims("requirement")', where
        )
    if case.sizes.get("constraint"):
        advice = "leave them out with chp.edit(case, constraints=None, terms=None)"
        raise InputError(f"a cost curve has no constraints; {advice}", where)
    return Market(case.isel(time=steps[:1]))


def plot_cost_curve(
    case: xr.Dataset, time: Any = None, *, axes: Any = None, time_limit: float | None = 60.0
) -> tuple[Axes, Axes]:
    """Total cost against demand with its convex hull, and beside it their slopes: the two prices.

    The case has one zone and no reserve. The step labelled `time` (default: the first) is taken alone,
    from the case's initial state. Draws on the two `axes`, or on a new figure, and returns them.
    """
    optional("matplotlib", "plot")
    if axes is not None and np.shape(axes) != (2,):
        raise InputError("axes must be two matplotlib Axes")
    budget, market = Budget(time_limit), _one_step(case, time)
    with budget.running(keeping_best=False):
        step = _Step(market, budget)
        hull = _hull(step, float(market.case["price_floor"]), float(market.case["price_cap"]))
        demand, cost, marginal = _curve(step, hull[0, 0], hull[-1, 0]).T

    if axes is None:
        axes = optional("matplotlib.pyplot", "plot").subplots(1, 2, figsize=(10, 4), layout="constrained")[1]
    left, right = (canvas.styled(ax) for ax in axes)
    money, case_demand = selection.currency(case), float(market.field("demand")[0, 0])
    real: dict[str, Any] = {"color": canvas.colour(1), "linewidth": 2.4}
    convex: dict[str, Any] = {"color": canvas.colour(0), "linewidth": 1.6, "linestyle": "--"}
    left.plot(demand, cost, label="total cost", **real)
    left.plot(*hull.T, label="convex hull", **convex)
    left.set_ylabel(f"Total cost ({money}/h)", parse_math=False)
    right.plot(demand, marginal, drawstyle="steps-mid", label="marginal cost", **real)
    canvas.stairs(
        right, hull[:, 0], np.diff(hull[:, 1]) / np.diff(hull[:, 0]), label="convex hull price", **convex
    )
    right.set_ylabel(f"Price ({money}/MWh)", parse_math=False)
    for ax in (left, right):
        ax.axvline(case_demand, color=canvas.GREY, linestyle=":", label="the case's demand")
        ax.set_xlabel("Demand (MW)")
        ax.legend(frameon=False, fontsize="small", loc="upper left")
        canvas.plain_numbers(ax.xaxis)
        canvas.plain_numbers(ax.yaxis)
    return left, right
