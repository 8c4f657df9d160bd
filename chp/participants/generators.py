"""Convex generators and renewables: (3.18) and its dual (3.19)."""

import numpy as np
import pandas as pd
import xarray as xr
from linopy import Model

from chp.model.algebra import in_each_step, matrix_times, membership, over, sum_of, weighted_sum
from chp.model.dualising import Dual, PriceVariables
from chp.model.merit_order import MeritOrder
from chp.model.participant import Accounts, BaseParticipant, Primal, Solved, in_own_place
from chp.model.priced_rows import ENERGY
from chp.model.units import Units
from chp.solver.program import Affine, Program

# Their part of the fleet's `power`, as a quantity that priced rows have terms on.
CONVEX_OUTPUT = "convex_output"


class ConvexGenerators(BaseParticipant):
    """Each has an *offer* for each segment of its cost curve, above its minimum output."""

    kind = "generator"
    exposed = (CONVEX_OUTPUT,)
    may_earn_without_limit = False

    def __init__(self, case: xr.Dataset, units: Units, names: pd.Index) -> None:
        super().__init__(case)
        self.units, self.members = units, names
        used = units.width.max(axis=1) > 0
        used[:, 0] = True
        self.owner, segment = np.nonzero(used)
        self.offer = pd.RangeIndex(len(segment), name="offer")
        self.width, self.slope = units.width[self.owner, :, segment], units.slope[self.owner, :, segment]
        self.merit = MeritOrder("convex_power", units.zone[self.owner], self.slope, self.width, self.zone)
        self.minimum = membership(units.zone, len(self.zone)) @ units.power_min
        self.fixed_cost = float(units.base_cost.sum())
        self._by_owner = in_each_step(membership(self.owner, len(names)), len(self.time))

    def primal(self, model: Model) -> Primal:
        """Add (3.18)."""
        accepted = model.add_variables(0, over(self.width, self.offer, self.time), name="convex_power")
        above_minimum = matrix_times(self._by_owner, accepted, self.members, self.time)
        output = above_minimum + self.by_step(self.units.power_min)
        terms = {ENERGY: self.into_zones(output, self.units.zone), CONVEX_OUTPUT: output}
        return Primal(dict(terms), weighted_sum(self.slope, accepted, self.fixed_cost))

    def dual(self, model: Model, prices: PriceVariables) -> Dual:
        """Add (3.19)."""
        dual, worth = self.merit.dual(model, prices.energy_worth), prices.energy_worth
        at_minimum = weighted_sum(self.minimum, worth, -self.fixed_cost)
        return dual._replace(profit=sum_of([dual.profit, at_minimum]))

    def output_and_cost(self, program: Program) -> tuple[Affine, Affine]:
        """Return output and cost by (generator, time), as functions of a solution of `program`."""
        accepted = membership(program.columns["convex_power"].ravel(), len(program.cost)).T
        output, cost = self._by_owner @ accepted, self._by_owner * self.slope.ravel() @ accepted
        return Affine(output.tocsr(), self.units.power_min), Affine(cost.tocsr(), self.units.base_cost)

    def rough_supply(self, worth: np.ndarray) -> np.ndarray:
        return self.minimum + self.merit.supply(worth)

    def quantities(self, solved: Solved) -> dict[str, xr.DataArray]:
        above_minimum = membership(self.owner, len(self.members)) @ solved.quantity("convex_power")
        return {"power": self.by_step(self.units.power_min + above_minimum)}

    def accounts(self, result: xr.Dataset) -> Accounts:
        power, place = result["power"].sel(generator=self.members).values, np.arange(len(self.members))
        quantities = self.sales(self.units.zone, power) | {
            CONVEX_OUTPUT: in_own_place(place, power, len(place))
        }
        return Accounts(list(map(str, self.members)), quantities, self.units.cost(self.units.may_on, power))

    def supplying_at_most(self, program: Program, schedule: xr.Dataset, slack: float) -> Program:
        output = self.output_and_cost(program)[0]
        most = (schedule["power"].sel(generator=self.members).values + slack - output.const).ravel()
        return program.with_rows(output.matrix, np.full(len(most), -np.inf), most)
