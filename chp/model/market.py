"""A valid case, sorted into what the models need: coupling rows, units and convex participants."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr

from chp.case import arrays
from chp.case.schema import RESERVES
from chp.case.validate import validate
from chp.errors import InputError, unknown
from chp.model.costs import Fuels
from chp.model.extensions import ConvexParticipant, Extension, UnitConstraint
from chp.model.participants import BY_TABLE, Participant
from chp.model.participants.custom import Custom
from chp.model.participants.flow_based import FlowBased
from chp.model.participants.generators import ConvexGenerators
from chp.model.units import Units, units_of


class Market:
    """A price vector lists the energy prices (zone, time), then the requirements' (requirement, time).

    What a unit sells are its products: energy, then the reserves up to the last one in use.
    """

    def __init__(
        self, case: xr.Dataset, extensions: Sequence[Extension] = (), patched: np.ndarray | None = None
    ) -> None:
        self.case = case = validate(case)
        self.extensions, self.patched = tuple(extensions), patched
        self.zone, self.time, self.generator, self.requirement = (
            arrays.labels(case, dim) for dim in ("zone", "time", "generator", "requirement")
        )
        self.hours = arrays.hours(case)
        self.net_demand = self.field("demand") - self.field("exogenous_supply")
        self.required = self.field("requirement_quantity")
        self.price_cap = float(self.field("price_cap"))
        # A price-taker sheds and spills at its observed price, which is to trade freely at it.
        self.price_taker = self.field("price_taker")
        self.floor, self.cap = (
            np.where(self.price_taker[:, None], self.field("observed_price"), self.field(name))
            for name in ("price_floor", "price_cap")
        )
        reserve = np.array([RESERVES.index(each) for each in self.field("requirement_reserve")], int)
        # (reserve, zone, requirement): whether that reserve, held in that zone, counts.
        self.counts = (reserve == np.arange(len(RESERVES))[:, None])[:, None] & self.field(
            "requirement_zones"
        ).T
        self.reserves = np.unique(reserve)
        self.products = 2 + int(reserve.max(initial=-1))

        self.constraints = [each for each in extensions if isinstance(each, UnitConstraint)]
        self.constrained = self._constrained()
        self.fuels = Fuels(case)
        self._sort(units_of(case, self.fuels, self.counts.any(axis=2)))
        if problems := [problem for each in self.participants for problem in each.problems()]:
            raise InputError(problems, arrays.source(case))

    def field(self, name: str) -> np.ndarray:
        return arrays.values(self.case, name)

    def _constrained(self) -> np.ndarray:
        for each in self.extensions:
            if not isinstance(each, Extension):
                raise InputError(f"an extension is a UnitConstraint or a ConvexParticipant, not {each!r}")
        for constraint in self.constraints:
            if isinstance(constraint.generators, str) or not len(constraint.generators):
                raise InputError("a UnitConstraint needs a list of generators")
            for name in pd.Index(constraint.generators).difference(self.generator):
                raise unknown("generator", name, self.generator)
        return self.generator.isin([name for each in self.constraints for name in each.generators])

    def _sort(self, fleet: Units) -> None:
        """Generators that are convex in effect are dualised, whatever they are called."""
        self.fleet = fleet
        self.indifferent = fleet.costless_to_keep_on() & ~self.constrained
        steady = fleet.initial_on & (fleet.must_on & fleet.may_on).all(axis=1) & ~fleet.ramped()
        convex = (self.indifferent | steady) & ~(fleet.holds_reserve() | fleet.dented() | self.constrained)
        self.unit_at, self.convex_at = np.flatnonzero(~convex), np.flatnonzero(convex)
        kept_on = fleet.must_on | (self.indifferent[:, None] & fleet.may_on)
        self.units = fleet._replace(must_on=kept_on).take(self.unit_at)
        self.unit_names = self.generator[self.unit_at]

        case = self.case
        self.participants: list[Participant] = []
        if convex.any():
            self.participants.append(ConvexGenerators(case, fleet.take(convex), self.generator[convex]))
        self.participants += [make(case) for table, make in BY_TABLE.items() if case.sizes.get(table)]
        if (self.field("zone_region") != "").any():
            self.participants.append(FlowBased(case, self.patched))
        self.participants += [Custom(case, e) for e in self.extensions if isinstance(e, ConvexParticipant)]

    def with_fleet(self, fleet: Units) -> "Market":
        """The same market with other generator data."""
        other = object.__new__(Market)
        other.__dict__.update(self.__dict__)
        other._sort(fleet)
        return other

    @cached_property
    def price_bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The box Q."""
        none = np.zeros(self.required.shape)
        return self.join(self.floor, none), self.join(self.cap, none + self.price_cap)

    @cached_property
    def payment(self) -> np.ndarray:
        """What consumers pay for each unit of each price."""
        return self.join(self.net_demand * self.hours, self.required * self.hours)

    @cached_property
    def worth_matrix(self) -> sp.csr_array:
        """Maps a price vector to what a MW earns in a step, flattened from (zone, product, time)."""
        zones = len(self.zone)
        paid_by = np.zeros((zones, self.products, zones + len(self.requirement)))
        paid_by[:, 0, :zones] = np.eye(zones)
        paid_by[:, 1:, zones:] = self.counts[: self.products - 1].transpose(1, 0, 2)
        paid_by = sp.csr_array(paid_by.reshape(zones * self.products, -1))
        return sp.csr_array(sp.kron(paid_by, sp.diags_array(self.hours), format="csr"))

    def worth(self, prices: np.ndarray) -> np.ndarray:
        return (self.worth_matrix @ prices).reshape(len(self.zone), self.products, len(self.time))

    @staticmethod
    def join(energy: np.ndarray, requirement: np.ndarray) -> np.ndarray:
        return np.concatenate([energy.ravel(), requirement.ravel()])

    def split(self, prices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        table = prices.reshape(-1, len(self.time))
        return table[: len(self.zone)], table[len(self.zone) :]
