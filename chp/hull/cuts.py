"""What the master knows of the oracle's units and members: a base plan for each, and changes to it.

A cut is an excursion of one unit over some steps (`excursions.py`), or else a change to the whole plans of
a block. Cuts that do not overlap can be combined freely. So the plans known are the base plus any weights
on the cuts that add up to at most 1 in each step. That is exact, since intervals make a totally
unimodular matrix. In the dual, a block has an extra profit for each step, and their sum over a cut's
interval is at least what the cut gains.

Here a unit's plan is a *profile*: an array by (entry, time). Its entries are the quantities of
`GeneratorTerms`, then its cost, and then its commitment.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from chp.hull import intervals
from chp.hull.excursions import Junctions, States
from chp.model.algebra import groups, membership, occurrence
from chp.model.master import BasePlans
from chp.model.plans import MemberPlans, Mix, Plans, Response
from chp.oracle.fleet import Oracle

# The entries of a profile that follow its quantities.
COST, ON = -2, -1
# A weight within this of 0 or 1 counts as that.
WEIGHT_ROUNDING = 1e-13
# Two plans whose entries differ by less than this share are the same there.
_ROUNDING_OF_PLANS = 1e-13
# Of more new excursions than this, only the best become cuts: those that make up this share of their gain.
_FEW_CUTS, _GAIN_SHARE = 400, 0.85


@dataclass(frozen=True)
class Cuts:
    """Changes to the base plans, each over the periods from `start` up to `end`.

    Step t of `block` b is period b * periods + t.
    """

    block: np.ndarray
    start: np.ndarray
    end: np.ndarray
    change: sp.csr_array  # to the `base` of a `CutModel`

    def __len__(self) -> int:
        return len(self.block)

    def __add__(self, other: "Cuts") -> "Cuts":
        return Cuts(
            np.concatenate([self.block, other.block]),
            np.concatenate([self.start, other.start]),
            np.concatenate([self.end, other.end]),
            sp.vstack([self.change, other.change], format="csr"),
        )

    def take(self, which: np.ndarray) -> "Cuts":
        rows = np.flatnonzero(which) if which.dtype == bool else which
        return Cuts(self.block[rows], self.start[rows], self.end[rows], self.change[rows])

    def distinct(self) -> "Cuts":
        """Return the cuts without duplicates, which arise as plans of one unit share excursions."""
        rows = (slice(*ends) for ends in pairwise(self.change.indptr))
        keys = ((self.change.indices[row].tobytes(), self.change.data[row].tobytes()) for row in rows)
        return self.take(np.array(list({key: i for i, key in enumerate(keys)}.values()), int))

    def overlapping(self, apart: "Cuts") -> sp.csr_array:
        """Return the matrix with a 1 where a cut overlaps one of `apart`, which are sorted and disjoint."""
        return intervals.overlapping(self.start, self.end, apart.start, apart.end)


class Changes(NamedTuple):
    """Some plans less the base: profiles of units, and plans of members."""

    unit: np.ndarray
    profile: np.ndarray
    members: MemberPlans


class CutModel:
    """The base plans, and the conversion between whole plans and cuts.

    `base` has a profile for each of the oracle's units, flattened, and then the `x` of its members.

    The units and then the members are the *owners*, and `block` is by owner. A block has a *period* for each
    step, or only one if no plan is split, as without `states`. A whole plan's cut takes the first period.
    """

    def __init__(self, oracle: Oracle, first: Response, block: np.ndarray, states: States | None) -> None:
        self.market, self.members = oracle.market, oracle.members
        self.count, self.unit_terms = oracle.count, oracle.terms
        self.block, self.blocks = block, int(block.max(initial=-1)) + 1
        self.states, self.periods = states, len(self.market.time) if states else 1
        profiles = self._profiles(first.units)
        self.shape, self._first_column = profiles.shape, profiles.size
        self.base = np.append(profiles, first.members.x.sum(axis=0))
        self._owner = np.append(
            np.arange(len(profiles)).repeat(np.prod(self.shape[1:])), len(profiles) + self.members.member
        )
        self._map_entries()

    def _map_entries(self) -> None:
        """Set each base entry's `revenue` per unit of each price, and its `cost`, counting all twins."""
        matrix, per_entry, cost = self.unit_terms.matrix, np.zeros(self.shape, np.int32), np.zeros(self.shape)
        per_entry[:, :COST] = np.diff(matrix.indptr).reshape(self.unit_terms.shape)
        for_twins = matrix.data * self.count.repeat(per_entry.sum(axis=(1, 2)))
        starts = np.append(0, np.cumsum(per_entry))
        of_units = sp.csr_array((for_twins, matrix.indices, starts), (per_entry.size, matrix.shape[1]))
        self.revenue = sp.vstack([of_units, self.members.terms], format="csr")
        self.revenue.data *= self.market.weight[self.revenue.indices]
        cost[:, COST] = self.count[:, None]
        self.cost = np.append(cost, self.members.cost)

    def _profiles(self, plans: Plans) -> np.ndarray:
        return np.concatenate(
            [self.unit_terms.amounts(plans), plans.step_cost[:, None], plans.on[:, None]], axis=1
        )

    def _of_units(self, base: np.ndarray) -> np.ndarray:
        return base[: self._first_column].reshape(self.shape)

    def base_plans(self) -> BasePlans:
        fixed = self.members.fixed_terms * self.market.weight
        return BasePlans(
            self.base @ self.revenue + fixed, float(self.base @ self.cost) + self.members.fixed_cost
        )

    def supply(self, plans: Response) -> np.ndarray:
        """Return the revenue per unit of each price of one plan for each owner, without fixed terms."""
        return np.append(self._profiles(plans.units), plans.members.x.sum(axis=0)) @ self.revenue

    def no_cuts(self) -> Cuts:
        none = np.zeros(0, int)
        return Cuts(none, none, none, sp.csr_array((0, self.base.size)))

    def changes(self, plans: Response) -> Changes:
        """Return these plans less the base, with differences that are only rounding set to 0."""
        profile, members = self._profiles(plans.units), plans.members
        change = profile - self._of_units(self.base)[plans.units.unit]
        change *= np.abs(change) > _ROUNDING_OF_PLANS * np.abs(profile)
        if not len(members.member):
            return Changes(plans.units.unit, change, members)
        moved = sp.csr_array(
            members.x - self.members.plans(self.base[self._first_column :], members.member).x
        )
        moved = sp.csr_array(moved.multiply(abs(moved) > _ROUNDING_OF_PLANS * abs(members.x)))
        return Changes(plans.units.unit, change, MemberPlans(members.member, moved))

    def differing(self, plans: Response) -> Response:
        """Of one plan for each owner, leave out the units of blocks in which every plan is the base."""
        base, units = self._of_units(self.base), plans.units
        differs = (units.quantity != base[:, : self.market.products]).any(axis=(1, 2))
        differs |= (units.on != base[:, ON]).any(axis=1)
        block = self.block[: len(base)]
        return plans._replace(
            units=units.take(np.flatnonzero(np.bincount(block, differs, self.blocks)[block]))
        )

    def missing_cuts(
        self, best: Response, known: Cuts, prices: np.ndarray, extra_profit: np.ndarray, rounding: np.ndarray
    ) -> tuple[float, Cuts]:
        """Return what the `best` plans earn beyond the blocks' `extra_profit`, and the violated cuts."""
        (unit, change, members), worth = self.changes(self.differing(best)), self.market.worth(prices)
        revenue = np.einsum("gqt,gqt->gt", change[:, :COST], self.unit_terms.worth(worth)[unit])
        gain = self.count[unit, None] * (revenue - change[:, COST])
        block, member_block = self.block[unit], self.block[self.shape[0] + members.member]
        missed = np.bincount(block, gain.sum(axis=1), self.blocks) - extra_profit.sum(axis=1)
        if len(member_block):
            missed += np.bincount(
                member_block, members.x @ (self.members.terms @ worth - self.members.cost), self.blocks
            )
            members = members.take(np.flatnonzero((missed > rounding)[member_block]))

        rows = np.flatnonzero((missed > rounding)[block])
        surplus = gain[rows] - extra_profit[block[rows]] - rounding[block[rows], None] / self.shape[2]
        return float(missed.sum()), self._cuts(Changes(unit[rows], change[rows], members), known, surplus)

    def cuts_for(self, plans: Response, known: Cuts) -> Cuts:
        """Split plans into distinct cuts, which can be combined with those already `known`."""
        return self._cuts(self.changes(plans), known).distinct()

    def _cuts(self, changes: Changes, known: Cuts, surplus: np.ndarray | None = None) -> Cuts:
        """Turn changes into cuts: excursions for the units that can be split, and whole plans otherwise.

        With a `surplus` by (plan, time), keep only the excursions that gain most.
        """
        unit, change, members = changes
        split = self.states.splittable[unit] if self.states else np.zeros(len(unit), bool)
        if not split.any():
            return self._whole(changes)
        if split.all() and not len(members.member):
            return self._excursions(unit, change, known, surplus)
        excursions = self._excursions(
            unit[split], change[split], known, None if surplus is None else surplus[split]
        )
        return excursions + self._whole(Changes(unit[~split], change[~split], members))

    def _whole(self, changes: Changes) -> Cuts:
        """Return cuts of whole plans. The n-th plans of a block's owners make one cut together."""
        unit, change, members = changes
        owner = np.append(unit, self.shape[0] + members.member)
        keys, cut = np.unique(occurrence(owner) * self.blocks + self.block[owner], return_inverse=True)
        block = keys % max(self.blocks, 1)
        cut_of_step = np.broadcast_to(cut[: len(unit), None], change[:, ON].shape)
        matrix = self._sparse(unit, change, cut_of_step, len(block))
        if len(members.member):
            entries = members.x.tocoo()
            places = cut[len(unit) + entries.row], self._first_column + entries.col
            matrix = sp.csr_array(matrix + sp.csr_array((entries.data, places), matrix.shape))
        return Cuts(block, block * self.periods, block * self.periods + 1, matrix)

    def _excursions(
        self, unit: np.ndarray, change: np.ndarray, known: Cuts, surplus: np.ndarray | None
    ) -> Cuts:
        assert self.states
        steps, base_on = change.shape[2], self._of_units(self.base)[unit, ON]
        is_last = self.states.same(unit, base_on > 0.5, base_on + change[:, ON] > 0.5)
        if len(ramped := np.flatnonzero(self.states.ramped[unit])):
            is_last[ramped, :-1] &= self._ramps_allow_cut(unit[ramped], change[ramped], known)
        is_last[:, -1] = True
        end = np.flatnonzero(is_last) + 1
        start = np.append(0, end[:-1])
        wanted = np.logical_or.reduceat(change.any(axis=1).ravel(), start)
        if surplus is not None:
            wanted &= _matters(np.add.reduceat(surplus.ravel(), start) * wanted)
        cut_of_step = np.repeat(np.where(wanted, np.cumsum(wanted) - 1, -1), end - start).reshape(-1, steps)
        start, length = start[wanted], (end - start)[wanted]
        block = self.block[unit[start // steps]]
        first = block * steps + start % steps
        return Cuts(block, first, first + length, self._sparse(unit, change, cut_of_step, len(block)))

    def _ramps_allow_cut(self, unit: np.ndarray, change: np.ndarray, known: Cuts) -> np.ndarray:
        """Return whether the ramps let each plan be split after each step but the last.

        Several plans of one unit must also suit each other.
        """
        assert self.states
        distinct, row = np.unique(unit, return_inverse=True)
        so_far = self._junctions_so_far(distinct, known)
        of_plans = self._junctions(self._of_units(self.base)[unit] + change)
        each_alone = self.states.allow(unit, so_far.take(row).joined(of_plans))
        if len(distinct) == len(unit):
            return each_alone
        so_far.widen(of_plans, row, row)
        return self.states.allow(distinct, so_far)[row] | (each_alone & (change[:, 0, :-1] == 0))

    def _junctions(self, profile: np.ndarray) -> Junctions:
        after = profile[:, :, 1:]
        sold = after[:, : self.market.products]
        return Junctions.between(profile[:, 0, :-1], after[:, ON] > 0.5, sold, self.market.directions)

    def _junctions_so_far(self, units: np.ndarray, known: Cuts) -> Junctions:
        """Return the junctions of the units' base plans, widened by both ends of their `known` cuts."""
        _, entries, steps = self.shape
        row_of_block = np.full(self.blocks, -1)
        row_of_block[self.block[units]] = np.arange(len(units))
        cut = np.flatnonzero(row_of_block[known.block] >= 0)
        row = row_of_block[known.block[cut]]
        first = known.start[cut] % steps
        last = (known.end[cut] - 1) % steps

        def value(entry: int, step: np.ndarray) -> np.ndarray:
            column = (units[row] * entries + entry % entries) * steps + step
            return self.base[column] + known.change[cut, column]

        # The horizon's two ends get one more column, which is dropped again.
        base = self._junctions(self._of_units(self.base)[units])
        junctions = Junctions(*(np.pad(side, [(0, 0), (0, 1)]) for side in base))
        if len(cut):
            quantity = np.column_stack([value(product, first) for product in range(self.market.products)])
            ends = Junctions.between(value(0, last), value(ON, first) > 0.5, quantity, self.market.directions)
            junctions.widen(ends, (row, last), (row, first - 1))
        return junctions.take(np.s_[:, :-1])

    def _sparse(
        self, unit: np.ndarray, change: np.ndarray, cut_of_step: np.ndarray, count: int
    ) -> sp.csr_array:
        """Return the changes as one row for each cut, leaving out the steps whose cut is -1."""
        _, entries, steps = self.shape
        at = np.flatnonzero((change != 0) & (cut_of_step >= 0)[:, None])
        plan, within = np.divmod(at, entries * steps)
        places = cut_of_step[plan, within % steps], unit[plan] * (entries * steps) + within
        return sp.csr_array((change.ravel()[at], places), shape=(count, self.base.size))

    def steps_turned_on(self, cuts: Cuts) -> np.ndarray:
        """Return for how many more steps each cut is on than the base."""
        (_, entries, steps), at = self.shape, cuts.change.indices
        is_commitment = (at // steps % entries == entries + ON) & (at < self._first_column)
        cut = np.repeat(np.arange(len(cuts)), np.diff(cuts.change.indptr))
        return np.bincount(cut, cuts.change.data * is_commitment, len(cuts))

    def mix(self, base: np.ndarray, cuts: Cuts, weight: np.ndarray, blocks: np.ndarray) -> Mix:
        """Turn a base and weighted cuts of some blocks into whole plans, of total weight 1 by owner."""
        used = weight > WEIGHT_ROUNDING
        cuts, weight = cuts.take(used), weight[used]
        layer_block, share, chosen = _layers(cuts, weight, blocks)
        layer, owner, first_plan = self._plans_of_layers(layer_block)
        change = (chosen @ cuts.change).tocoo()
        plan = first_plan[change.row] + occurrence(self.block)[self._owner[change.col]]

        is_unit, of_unit = owner < self.shape[0], change.col < self._first_column
        profile, size = self._of_units(base)[owner[is_unit]], self.shape[1] * self.shape[2]
        places = (np.cumsum(is_unit) - 1)[plan[of_unit]], change.col[of_unit] % size
        profile.reshape(len(profile), size)[places] += change.data[of_unit]

        members = self.members.plans(base[self._first_column :], owner[~is_unit] - self.shape[0])
        places = (np.cumsum(~is_unit) - 1)[plan[~of_unit]], change.col[~of_unit] - self._first_column
        members = members._replace(
            x=members.x + sp.csr_array((change.data[~of_unit], places), members.x.shape)
        )
        plans = Response(self._as_plans(owner[is_unit], profile), members)
        return Mix(plans, share[layer[is_unit]], share[layer[~is_unit]])

    def _as_plans(self, unit: np.ndarray, profile: np.ndarray) -> Plans:
        """Turn profiles into plans, clearing any trace of output or spinning reserve in steps off."""
        on, quantity = profile[:, ON] > 0.5, profile[:, : self.market.products]
        quantity[:, self.market.while_on] *= on[:, None]
        return Plans(unit, on, quantity, profile[:, COST])

    def _plans_of_layers(self, layer_block: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the layer and the owner of each plan, layer by layer, and each layer's first plan."""
        owners_in_block = np.bincount(self.block, minlength=self.blocks)
        count, end = owners_in_block[layer_block], np.cumsum(owners_in_block)[layer_block]
        owner = np.argsort(self.block, kind="stable")[intervals.points_within(end - count, end)]
        return np.repeat(np.arange(len(count)), count), owner, np.cumsum(count) - count

    def move_base(self, cuts: Cuts) -> None:
        """Take these cuts, which do not overlap, into the base. An earlier trial keeps the old one."""
        self.base = self.base.copy()
        self.base[cuts.change.indices] += cuts.change.data


def _matters(gain: np.ndarray) -> np.ndarray:
    """Return which cuts gain enough to add. Most gain little, yet each costs the master some pivots."""
    falling = np.sort(gain[gain > 0])[::-1]
    if len(falling) <= _FEW_CUTS:
        return gain > 0
    return gain >= falling[max(_FEW_CUTS, np.searchsorted(np.cumsum(falling), _GAIN_SHARE * falling.sum()))]


def _layers(
    cuts: Cuts, weight: np.ndarray, blocks: np.ndarray
) -> tuple[np.ndarray, np.ndarray, sp.csr_array]:
    """Return the block and the share of each layer, and the (layer, cut) matrix of the cuts in it.

    A *layer* is some cuts of one block that do not overlap, and so one whole plan for each of its units.
    """
    # Within the solver's tolerance, even a cut of weight 1 can overlap another that is in use.
    is_full = (weight > 1 - WEIGHT_ROUNDING) & intervals.alone(cuts.start, cuts.end)
    partial = np.flatnonzero(~is_full)
    layer_block = np.setdiff1d(blocks, cuts.block[partial]).tolist()
    share, layer, cut = [1.0] * len(layer_block), list[int](), list[int]()
    for in_block in (partial[group] for group in groups(cuts.block[partial]) if len(group)):
        for part, members in intervals.layers(cuts.start[in_block], cuts.end[in_block], weight[in_block]):
            layer += [len(share)] * len(members)
            cut += in_block[members].tolist()
            layer_block.append(int(cuts.block[in_block[0]]))
            share.append(part)
    chosen = sp.csr_array((np.ones(len(cut)), (layer, cut)), shape=(len(share), len(cuts)))
    # A cut of weight 1 is in every layer of its block.
    count = int(blocks.max(initial=-1)) + 1
    in_all = membership(np.array(layer_block, int), count).T @ (membership(cuts.block, count) * is_full)
    return np.array(layer_block, int), np.array(share), sp.csr_array(chosen + in_all)
