"""A valid case, sorted into what the models need: coupling rows, units and convex participants.

Some words that the whole package uses:

- The *fleet* is all generators. Those whose commitment matters are the *units*, and the oracle solves them.
- The *convex participants* are everyone else: the other generators, bids, storage and networks. So is an
  order book, whose relaxation is its convex hull.
- A unit's *products* are energy, then the reserves up to the last one in use.
- A *price vector* lists the energy prices by (zone, time), then the requirements' by (requirement, time).
- *Worth* is what one MW of a product earns in a step: its price times the step's hours.
"""

import copy
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr

from chp.case import arrays
from chp.case.schema import RESERVES
from chp.case.validate import validate
from chp.case.wording import refusal
from chp.errors import InputError, unknown
from chp.model.costs import Fuels
from chp.model.extensions import ConvexParticipant, Extension, UnitConstraint
from chp.model.participant import Participant
from chp.model.scales import Scales
from chp.model.units import Units
from chp.model.units_of_case import units_of
from chp.participants.book.order_book import OrderBook
from chp.participants.custom import Custom
from chp.participants.flow_based import FlowBased
from chp.participants.generators import ConvexGenerators
from chp.participants.grid.limits import Limits
from chp.participants.grid.lines import Lines
from chp.participants.tables import of_tables

_BEYOND_CAP = 1e4


class Market:
    """`patched` marks the flow-based rows that the intuitive patch has changed, by (branch, time).

    With `plain_names`, for a model that only a user solves, extensions keep their names where they can.
    """

    def __init__(
        self,
        case: xr.Dataset,
        extensions: Sequence[Extension] = (),
        patched: np.ndarray | None = None,
        *,
        plain_names: bool = False,
    ) -> None:
        self.case, self.extensions, self.patched = validate(case), tuple(extensions), patched
        self.plain_names = plain_names
        self._read_axes()
        self._read_demand()
        self._read_requirements()
        self._read_extensions()
        self.fuels = Fuels(self.case)
        self._sort_generators(units_of(self.case, self.fuels, self.counts_towards.any(axis=2)))
        self.scales = Scales(self.case, self.fleet)
        self._of_tables = of_tables(self.case)
        self._gather_participants()
        self._refuse_infeasible_participants()
        self._set_ceiling(beyond_cap=True)

    def field(self, name: str) -> np.ndarray:
        return arrays.values(self.case, name)

    def with_fleet(self, fleet: Units) -> "Market":
        """The same market with other generator data."""
        other = copy.copy(self)
        other._sort_generators(fleet)
        other._gather_participants()
        return other

    def with_patch(self, patched: np.ndarray) -> "Market":
        """The same market with other flow-based rows patched."""
        other = copy.copy(self)
        other.patched = patched
        other._gather_participants()
        other._refuse_infeasible_participants()
        return other

    @property
    def lines(self) -> Lines | None:
        return next((each for each in self.participants if isinstance(each, Lines)), None)

    @property
    def order_book(self) -> OrderBook | None:
        return next((each for each in self.participants if isinstance(each, OrderBook)), None)

    @property
    def has_orders(self) -> bool:
        """Whether a schedule must accept or reject any."""
        return bool(self.case.sizes.get("order"))

    def watching(self, limits: Limits) -> "Market":
        """The same market with only these of its grid's limits."""
        return self.with_grid(self.lines.watching(limits), self.floor) if self.lines else self

    def with_grid(self, lines: Lines, floor: np.ndarray) -> "Market":
        """The same market with other lines, and other prices at which its buses spill."""
        other = copy.copy(self)
        other._of_tables, other.participants = (
            [lines if each is self.lines else each for each in group]
            for group in (self._of_tables, self.participants)
        )
        other.floor = floor
        other.price_bounds = self.join(floor, 0 * self.penalty), self.price_bounds[1]
        return other

    def with_only_networks(self, net_demand: np.ndarray) -> "Market":
        """The market with all trade fixed, where only flows, shedding and spilling meet this demand."""
        other = copy.copy(self)
        other.participants = [participant for participant in self.participants if participant.is_network]
        other.net_demand, other.constraints = net_demand, []
        other.unit_at, other.units = self.unit_at[:0], self.units.take(slice(0))
        other.requirement, other.required, other.penalty = (
            self.requirement[:0],
            self.required[:0],
            self.penalty[:0],
        )
        other._set_ceiling(beyond_cap=True)
        return other

    def with_ceiling(self, *, beyond_cap: bool) -> "Market":
        """The same market with prices free to pass the cap, or not: as if any amount could be shed at it."""
        other = copy.copy(self)
        other._set_ceiling(beyond_cap=beyond_cap)
        return other

    def _set_ceiling(self, *, beyond_cap: bool) -> None:
        """`price_bounds` are the lowest and the highest price vector: the box that the thesis calls Q.

        Once a zone has shed all its load, nothing holds its price at the cap. That matters only where
        something else takes power, and then the `ceiling` is far enough out to bind in no feasible market.
        """
        others_take_power = (
            any(each.kind != "generator" for each in self.participants)
            or (self.fleet.power_min < 0).any()
            or (self.net_demand > self.sheddable).any()
        )
        highest = self.price_cap * (_BEYOND_CAP if beyond_cap and others_take_power else 1)
        self.ceiling = np.where(self.price_taker[:, None], self.lost_load_price, highest)
        self.price_bounds = self.join(self.floor, 0 * self.penalty), self.join(self.ceiling, self.penalty)

    def _read_axes(self) -> None:
        self.zone, self.time, self.generator, self.requirement = (
            arrays.labels(self.case, dim) for dim in ("zone", "time", "generator", "requirement")
        )
        self.hours = arrays.hours(self.case)

    def _read_demand(self) -> None:
        """By (zone, time): power is spilled at `floor`, and `sheddable` MW are shed at `lost_load_price`."""
        self.net_demand = self.field("demand") - self.field("exogenous_supply")
        self.price_cap = float(self.field("price_cap"))
        self.price_taker = self.field("price_taker")
        # A price-taker sheds and spills any amount at its observed price, which is to trade freely at it.
        taker, observed = self.price_taker[:, None], self.field("observed_price")
        self.floor = np.where(taker, observed, self.field("price_floor"))
        self.lost_load_price = np.where(
            taker, observed, np.fmin(self.field("lost_load_price"), self.price_cap)
        )
        self.sheddable = np.where(taker, np.inf, self.field("demand").clip(0))

    def _read_requirements(self) -> None:
        """`counts_towards[reserve, zone, requirement]` is true if that reserve counts from that zone."""
        self.required = self.field("requirement_quantity")
        self.penalty = np.fmin(self.field("requirement_penalty"), self.price_cap)
        reserve = np.array([RESERVES.index(each) for each in self.field("requirement_reserve")], int)
        of_kind = reserve == np.arange(len(RESERVES))[:, None]
        self.counts_towards = of_kind[:, None] & self.field("requirement_zones").T
        self.reserves = np.unique(reserve)
        self.products = 2 + int(reserve.max(initial=-1))

    def _read_extensions(self) -> None:
        """`constrained` marks the generators that some `UnitConstraint` names."""
        for each in self.extensions:
            if not isinstance(each, Extension):
                raise InputError(f"an extension is a UnitConstraint or a ConvexParticipant, not {each!r}")
        names = pd.Index([each.name for each in self.extensions if isinstance(each, ConvexParticipant)])
        for name in names[names.duplicated()]:
            raise InputError(f"two participants are named '{name}'; give each its own name")
        self.constraints = [each for each in self.extensions if isinstance(each, UnitConstraint)]
        for constraint in self.constraints:
            if isinstance(constraint.generators, str) or not len(constraint.generators):
                raise InputError("a UnitConstraint needs a list of generators")
            for name in pd.Index(constraint.generators).difference(self.generator):
                raise unknown("generator", name, self.generator)
        self.constrained = self.generator.isin([n for each in self.constraints for n in each.generators])

    def _sort_generators(self, fleet: Units) -> None:
        """`unit_at` and `convex_at` are places in the fleet. What is convex in effect counts as convex.

        A generator is `indifferent` if being on costs and limits nothing, so it is kept on.
        """
        self.fleet = fleet
        self.indifferent = fleet.costless_to_keep_on() & ~self.constrained
        always_on = fleet.initial_on & (fleet.must_on & fleet.may_on).all(axis=1) & ~fleet.ramped()
        needs_oracle = fleet.holds_reserve() | fleet.non_convex_cost() | self.constrained
        convex = (self.indifferent | always_on) & ~needs_oracle
        self.unit_at, self.convex_at = np.flatnonzero(~convex), np.flatnonzero(convex)
        kept_on = fleet.must_on | (self.indifferent[:, None] & fleet.may_on)
        self.units = fleet._replace(must_on=kept_on).take(self.unit_at)
        self.unit_names = self.generator[self.unit_at]

    def _gather_participants(self) -> None:
        case, convex = self.case, self.convex_at
        self.participants: list[Participant] = []
        if len(convex):
            self.participants.append(ConvexGenerators(case, self.fleet.take(convex), self.generator[convex]))
        self.participants += self._of_tables
        if (self.field("zone_region") != "").any():
            self.participants.append(FlowBased(case, self.patched))
        axes = dict(case.indexes)
        for extension in self.extensions:
            if isinstance(extension, ConvexParticipant):
                self.participants.append(Custom(case, extension, axes, self.plain_names))

    def _refuse_infeasible_participants(self) -> None:
        if problems := [problem for each in self.participants for problem in each.problems()]:
            raise refusal(self.case, problems)

    @cached_property
    def payment(self) -> np.ndarray:
        """What consumers pay for each unit of each price."""
        return self.join(self.net_demand * self.hours, self.required * self.hours)

    @cached_property
    def worth_matrix(self) -> sp.csr_array:
        """Maps a price vector to what a MW earns in a step, flattened from (zone, product, time)."""
        zones, requirements = len(self.zone), len(self.requirement)
        reserve, zone, requirement = np.nonzero(self.counts_towards[: self.products - 1])
        row = np.append(np.arange(zones) * self.products, zone * self.products + 1 + reserve)
        column = np.append(np.arange(zones), zones + requirement)
        paid_by = sp.csr_array(
            (np.ones(len(row)), (row, column)), (zones * self.products, zones + requirements)
        )
        return sp.csr_array(sp.kron(paid_by, sp.diags_array(self.hours), format="csr"))

    def worth(self, prices: np.ndarray) -> np.ndarray:
        """What a MW earns in a step, by (zone, product, time)."""
        return (self.worth_matrix @ prices).reshape(len(self.zone), self.products, len(self.time))

    @staticmethod
    def join(energy: np.ndarray, requirement: np.ndarray) -> np.ndarray:
        """One vector, laid out like prices, from its two parts."""
        return np.concatenate([energy.ravel(), requirement.ravel()])

    def split(self, prices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A vector laid out like prices, by (zone, time) and by (requirement, time)."""
        table = prices.reshape(-1, len(self.time))
        return table[: len(self.zone)], table[len(self.zone) :]
