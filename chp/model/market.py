"""A market: named priced rows, and the participants who have terms in them.

Some words that the whole package uses:

- The *fleet* is all generators. Those whose commitment matters are the *units*, and the oracle solves them.
- The *participants* are everyone else: the other generators, bids, storage, networks, an order book, and
  users' own. The convex ones join the master through their duals, and the rest go to the oracle too.
- A *price vector* has an entry for each priced row: the energy balances by (zone, time), and then `rows`.
- *Worth* is what one unit of a term earns: its row's price times the row's `weight`.
"""

import copy
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
import xarray as xr

from chp.case import arrays, reserves
from chp.case.validate import validate
from chp.case.wording import refusal
from chp.model.abilities import BringsDemand, Offers
from chp.model.constraint_table import rows_of_table
from chp.model.costs import Fuels
from chp.model.extensions import (
    Extension,
    PricedConstraint,
    UnitConstraint,
    UsersParticipant,
    check_extensions,
)
from chp.model.generator_terms import SWITCHES, GeneratorTerms, reserve_quantities
from chp.model.participant import BaseParticipant
from chp.model.priced_constraints import rows_of_constraint
from chp.model.priced_rows import (
    ENERGY,
    PricedRows,
    Quantities,
    reserve_product,
    reserve_requirements,
)
from chp.model.result_axes import ResultAxes
from chp.model.scales import Scales
from chp.model.units import Units
from chp.model.units_of_case import units_of
from chp.participants import of_case
from chp.participants.custom import Custom
from chp.participants.generators import CONVEX_OUTPUT, ConvexGenerators
from chp.participants.grid.limits import Limits
from chp.participants.grid.lines import Lines

_BEYOND_CAP = 1e4


class Market:
    """A validated case with its extensions: the priced rows, the fleet and the participants.

    `patched` marks the flow-based rows that the intuitive patch has changed, by (branch, time).

    A `plain` market's models are for a user to read: extensions keep their names where they can, prices are
    not scaled, and duals are written as in the thesis.
    """

    def __init__(
        self,
        case: xr.Dataset,
        extensions: Sequence[Extension] = (),
        patched: np.ndarray | None = None,
        *,
        plain: bool = False,
    ) -> None:
        self.case, self.plain = validate(case), plain
        self.extensions = check_extensions(extensions, self.case)
        self.axes = ResultAxes(self.case)
        self._read_demand()
        self.constraints = self._extensions_of(UnitConstraint)
        self.constrained = self.generator.isin(
            [name for constraint in self.constraints for name in constraint.generators]
        )
        self.participants = of_case(self.case, patched)
        self.participants += [
            Custom(self.case, extension, self.axes, plain)
            for extension in self._extensions_of(UsersParticipant)
        ]
        self._set_rows(self._priced_rows())
        self._read_fleet()
        self._set_ceiling(beyond_cap=True)
        self._refuse_infeasible_participants()

    def field(self, name: str) -> np.ndarray:
        return arrays.values(self.case, name)

    def having(self, ability: type) -> list[Any]:
        """Return the participants of a class, or those with one of the protocols in `abilities.py`."""
        return [participant for participant in self.participants if isinstance(participant, ability)]

    @property
    def lines(self) -> Lines | None:
        return next(iter(self.having(Lines)), None)

    @property
    def offers(self) -> list[Offers]:
        """The offers of the participants that bring demand of their own, as an order book does."""
        return [participant.offers() for participant in self.having(BringsDemand)]

    @property
    def non_convex(self) -> list[BaseParticipant]:
        """The participants whose members go to the oracle."""
        return [participant for participant in self.participants if not participant.is_convex]

    @property
    def has_ramps_in_short_steps(self) -> bool:
        """Whether ramps can bind and a step is under an hour, so that units follow many prices together."""
        return bool(self.hours.min() < 1 and self.units.ramped().any())

    @property
    def constraint_rows(self) -> list[tuple[PricedRows, slice]]:
        """The `blocks` that are not reserve requirements."""
        return [(block, at) for block, at in self.blocks() if block.kind == "constraint"]

    @property
    def choices(self) -> list[str]:
        """The variables, beside the commitment, in which a schedule makes integer choices."""
        return [name for participant in self.participants for name in participant.choices]

    def _extensions_of(self, kind: Any) -> list[Any]:
        return [extension for extension in self.extensions if isinstance(extension, kind)]

    def _refuse_infeasible_participants(self) -> None:
        if problems := [problem for participant in self.participants for problem in participant.problems()]:
            raise refusal(self.case, problems)

    # The priced rows

    def _read_demand(self) -> None:
        """Read the demand and the terms of imbalance, by (zone, time).

        Power is spilled at `floor`, and up to `sheddable` MW are shed at `lost_load_price`.
        """
        self.zone, self.time, self.generator, self.requirement = (
            arrays.labels(self.case, dim) for dim in ("zone", "time", "generator", "requirement")
        )
        self.hours, self.price_cap = arrays.hours(self.case), float(self.field("price_cap"))
        self.net_demand = self.field("demand") - self.field("exogenous_supply")
        self.price_taker = self.field("price_taker")
        # A price-taker sheds and spills any amount at its observed price, which is to trade freely at it.
        taker, observed = self.price_taker[:, None], self.field("observed_price")
        self.floor = np.where(taker, observed, self.field("price_floor"))
        self.lost_load_price = np.where(
            taker, observed, np.fmin(self.field("lost_load_price"), self.price_cap)
        )
        self.sheddable = np.where(taker, np.inf, self.field("demand").clip(0))

    def _priced_rows(self) -> list[PricedRows]:
        rows = [reserve_requirements(self.case)] if len(self.requirement) else []
        if self.case.sizes.get("constraint"):
            rows.append(rows_of_table(self.case, plain=self.plain))
        for constraint in self._extensions_of(PricedConstraint):
            rows.append(rows_of_constraint(constraint, self.case, self.participants, self.axes, self.plain))
        return rows

    def _set_rows(self, rows: list[PricedRows]) -> None:
        """Lay the rows out as a price vector. `terms` has a matrix for each quantity, with a row for each."""
        self.rows, balances = rows, self.net_demand.size
        self._ends = np.cumsum([balances, *(block.side.size for block in rows)])
        self.side = self.vector(self.net_demand, [block.side for block in rows])
        self.megawatts = self.vector(1.0, [block.megawatts for block in rows])  # for one unit of each row
        self.weight = self.vector(self.hours, [block.hours for block in rows]) * self.megawatts
        self.payment = self.side * self.weight  # what consumers pay for each unit of each price
        self.is_equation = self.vector(True, [block.is_equation for block in rows])
        self.is_hard = self.vector(False, [np.isinf(block.penalty) for block in rows])
        self.terms: Quantities = {ENERGY: sp.csr_array(sp.eye_array(len(self.side), balances))}
        for block, at in self.blocks():
            placing = sp.eye_array(len(self.side), block.side.size, k=-at.start)
            for name, matrix in block.terms.items():
                placed = placing @ matrix
                self.terms[name] = sp.csr_array(self.terms[name] + placed if name in self.terms else placed)

    def blocks(self) -> Iterator[tuple[PricedRows, slice]]:
        """Yield each block of `rows`, with its slice of a price vector."""
        for block, start, end in zip(self.rows, self._ends, self._ends[1:], strict=False):
            yield block, slice(start, end)

    def vector(self, energy: Any, others: Sequence[Any]) -> np.ndarray:
        """Lay out values by (zone, time), and for each block of `rows`, as a price vector."""
        shapes = [self.net_demand.shape, *(block.side.shape for block in self.rows)]
        parts = zip([energy, *others], shapes, strict=True)
        return np.concatenate([np.broadcast_to(values, shape).ravel() for values, shape in parts])

    def energy(self, vector: np.ndarray) -> np.ndarray:
        """Return the energy balances' part of a price vector, by (zone, time)."""
        return vector[: self.net_demand.size].reshape(self.net_demand.shape)

    def with_energy(self, vector: np.ndarray, energy: Any) -> np.ndarray:
        """Return a copy of a price vector with its energy part replaced."""
        return np.append(np.broadcast_to(energy, self.net_demand.shape), vector[self.net_demand.size :])

    def worth(self, prices: np.ndarray) -> np.ndarray:
        return prices * self.weight

    def worth_by_quantity(self, prices: np.ndarray) -> dict[str, np.ndarray]:
        """Return what one unit of each entry of each named quantity earns, flattened."""
        return {name: self.worth(prices) @ matrix for name, matrix in self.terms.items()}

    def _set_ceiling(self, *, beyond_cap: bool) -> None:
        """Set `price_bounds`, the lowest and the highest price vector: the box that the thesis calls Q.

        Once a zone has shed all its load, nothing holds its price at the cap. That matters only where
        something else takes power, and then the `ceiling` is far enough out to bind in no feasible market.
        A hard row's price has the same bound.
        """
        others_take_power = (
            any(participant.kind != "generator" for participant in self.participants)
            or any(block.kind == "constraint" for block in self.rows)
            or (self.fleet.power_min < 0).any()
            or (self.net_demand > self.sheddable).any()
        )
        far = self.price_cap * (_BEYOND_CAP if beyond_cap and others_take_power else 1)
        self.ceiling = np.where(self.price_taker[:, None], self.lost_load_price, far)
        highest = [
            np.where(np.isinf(block.penalty), far, block.penalty / block.megawatts) for block in self.rows
        ]
        lowest = [
            np.where(block.is_equation, -most, 0.0) for block, most in zip(self.rows, highest, strict=True)
        ]
        self.price_bounds = self.vector(self.floor, lowest), self.vector(self.ceiling, highest)

    # The generators

    def _read_products(self) -> None:
        """Find the products: energy, and the `reserves` of the case's table, or else those paid for.

        `wanted` has the zones in which each reserve is paid. The products `while_on` need a unit to be on.
        """
        self.counts_towards, products_in = reserves.counts_towards(self.case), reserve_quantities(self.case)
        is_paid = self.counts_towards.sum(axis=2) > 0
        for name in products_in.keys() & self.terms.keys():
            is_paid[products_in[name]] = True
        self.reserves = np.flatnonzero(is_paid.any(axis=1) | bool(self.case.sizes.get("reserve")))
        self.wanted = {int(reserve): is_paid[reserve] for reserve in self.reserves}
        self.reserve_names = reserves.names(self.case)[self.reserves]
        self.directions = reserves.directions(self.case)[self.reserves]
        self.products = 1 + len(self.reserves)
        self.while_on = np.append(True, self.directions != reserves.NON_SPINNING)
        # What each product is as a quantity of a zone, and as part of a single generator's.
        self.quantities = {ENERGY: ["power"]} | {
            reserve_product(label): [name for name, members in products_in.items() if members[reserve]]
            for label, reserve in zip(self.reserve_names, self.reserves, strict=True)
        }

    def _read_fleet(self) -> None:
        self._read_products()
        self.fuels = Fuels(self.case)
        fleet = units_of(self.case, self.fuels, self.wanted)
        self.scales = Scales(self.case, fleet)
        self._sort_generators(fleet)

    def _with_terms_on(self, names: Sequence[str]) -> np.ndarray:
        """Return which generators have a term on any of these quantities."""
        entries = [self.terms[name].indices // len(self.time) for name in names if name in self.terms]
        return np.isin(np.arange(len(self.generator)), np.concatenate([np.zeros(0), *entries]))

    def _sort_generators(self, fleet: Units) -> None:
        """Split the fleet into units (`unit_at`) and generators that are in effect convex (`convex_at`).

        A generator is `indifferent` if being on costs, earns and limits nothing, so it is kept on.
        """
        self.fleet = fleet
        switching_matters = self.constrained | self._with_terms_on(SWITCHES)
        self.indifferent = fleet.costless_to_keep_on() & ~switching_matters
        always_on = fleet.initial_on & (fleet.must_on & fleet.may_on).all(axis=1) & ~fleet.ramped()
        needs_oracle = fleet.holds_reserve() | fleet.non_convex_cost() | switching_matters
        convex = (self.indifferent | always_on) & ~needs_oracle
        self.unit_at, self.convex_at = np.flatnonzero(~convex), np.flatnonzero(convex)
        kept_on = fleet.must_on | (self.indifferent[:, None] & fleet.may_on)
        self.units = fleet._replace(must_on=kept_on).take(self.unit_at)
        self.unit_names = self.generator[self.unit_at]
        self.fleet_terms = GeneratorTerms.of(
            self.terms, fleet.zone, fleet.initial_on, self.quantities, len(self.time)
        )
        self._gather_convex_generators()

    def _gather_convex_generators(self) -> None:
        convex, steps = self.convex_at, len(self.time)
        self.participants = [other for other in self.participants if not isinstance(other, ConvexGenerators)]
        self.terms = {name: matrix for name, matrix in self.terms.items() if name != CONVEX_OUTPUT}
        if len(convex):
            self.participants.insert(
                0, ConvexGenerators(self.case, self.fleet.take(convex), self.generator[convex])
            )
        if self._with_terms_on(["power"])[convex].any():
            self.terms[CONVEX_OUTPUT] = self.terms["power"][
                :, (convex[:, None] * steps + np.arange(steps)).ravel()
            ]

        for participant in self.participants:
            participant.has_terms = bool(self.terms.keys() & {*participant.exposed, *participant.reserves})

    # Copies of the market with one thing changed

    def with_fleet(self, fleet: Units) -> "Market":
        other = copy.copy(self)
        other._sort_generators(fleet)
        return other

    def replacing(self, old: BaseParticipant, new: BaseParticipant) -> "Market":
        other, new.has_terms = copy.copy(self), old.has_terms
        other.participants = [new if participant is old else participant for participant in self.participants]
        return other

    def watching(self, limits: Limits) -> "Market":
        """Return the market with only these of the grid's limits in its models."""
        return self.replacing(self.lines, self.lines.watching(limits)) if self.lines else self

    def without(self, participants: Sequence[BaseParticipant]) -> "Market":
        other = copy.copy(self)
        other.participants = [
            participant for participant in self.participants if participant not in participants
        ]
        return other

    def with_floor(self, floor: np.ndarray) -> "Market":
        """Return the market with other prices at which the zones spill."""
        other = copy.copy(self)
        other.floor = floor
        other.price_bounds = self.with_energy(self.price_bounds[0], floor), self.price_bounds[1]
        return other

    def with_ceiling(self, *, beyond_cap: bool) -> "Market":
        """Return the market with prices free to pass the cap, or held to it as if any MW could be shed."""
        other = copy.copy(self)
        other._set_ceiling(beyond_cap=beyond_cap)
        return other

    def with_only_networks(self, net_demand: np.ndarray) -> "Market":
        """Return the market without traders, so that only flows, shedding and spilling meet this demand."""
        other = copy.copy(self)
        other.participants = [participant for participant in self.participants if participant.is_network]
        other.net_demand, other.constraints = net_demand, []
        other.unit_at, other.units = self.unit_at[:0], self.units.take(slice(0))
        other._set_rows([])
        other._set_ceiling(beyond_cap=True)
        return other
