"""What the master knows of the units: a base plan for each, and cuts, which are changes to it.

A cut is an excursion of one unit over some steps (`excursions.py`), or else a change to the whole plans of
a block. Cuts that do not overlap can be combined freely. So the plans known are the base plus any weights
on the cuts that add up to at most 1 in each step. That is exact, since intervals make a totally
unimodular matrix. In the dual, a block has an extra profit for each step, and their sum over a cut's
interval is at least what the cut gains.

Here a plan is a *profile*: an array by (entry, time), whose entries are its products, cost and commitment.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from chp.hull import intervals
from chp.hull.excursions import States
from chp.model.algebra import groups, membership
from chp.model.plans import Plans
from chp.oracle.fleet import Responder

# The entries of a profile that follow its products.
COST, ON = -2, -1
# Weights are 0 below this, and 1 above 1 less this.
WEIGHT_ROUNDING = 1e-13


@dataclass(frozen=True)
class Cuts:
    """Each runs from period `start` up to `end`. Step t of `block` b is period b * periods + t."""

    block: np.ndarray
    start: np.ndarray
    end: np.ndarray
    change: sp.csr_array  # to the base profiles of all units, flattened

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
        """Each once, since many plans of one unit share excursions."""
        rows = (slice(*ends) for ends in pairwise(self.change.indptr))
        keys = ((self.change.indices[row].tobytes(), self.change.data[row].tobytes()) for row in rows)
        return self.take(np.array(list({key: i for i, key in enumerate(keys)}.values()), int))

    def overlapping(self, apart: "Cuts") -> sp.csr_array:
        """The matrix with a 1 where one of these overlaps one of the others, which are in order and apart."""
        return intervals.overlapping(self.start, self.end, apart.start, apart.end)


class CutModel:
    """`base` has a profile for each of the oracle's units. Without `states`, no plan is split.

    A block has a *period* for each step, or only one if no plan is split. A whole plan's cut takes the first.
    """

    def __init__(self, oracle: Responder, plans: Plans, block: np.ndarray, states: States | None) -> None:
        self.market, self.zone, self.count = oracle.market, oracle.zone, oracle.count
        self.block, self.blocks = block, int(block.max(initial=-1)) + 1
        self.states, self.periods = states, len(self.market.time) if states else 1
        self.base = _profiles(plans)

    @property
    def base_plans(self) -> Plans:
        return _plans(np.arange(len(self.base)), self.base)

    def no_cuts(self) -> Cuts:
        none = np.zeros(0, int)
        return Cuts(none, none, none, sp.csr_array((0, self.base.size)))

    def differing(self, plans: Plans) -> Plans:
        """Of one plan for each unit, those of the blocks in which some plan is not the base."""
        base = self.base
        differs = (plans.quantity != base[:, :COST]).any(axis=(1, 2)) | (plans.on != base[:, ON]).any(axis=1)
        return plans.take(np.flatnonzero(np.bincount(self.block, differs, self.blocks)[self.block]))

    def changes(self, plans: Plans) -> np.ndarray:
        """The profiles of these plans less the base, without what is only rounding."""
        profile = _profiles(plans)
        change = profile - self.base[plans.unit]
        change *= np.abs(change) > 1e-13 * np.abs(profile)
        return change

    def gains(self, unit: np.ndarray, change: np.ndarray, worth: np.ndarray) -> np.ndarray:
        """By (plan, time): what a change earns the unit and its twins."""
        revenue = np.einsum("gpt,gpt->gt", change[:, :COST], worth[self.zone[unit]])
        return self.count[unit, None] * (revenue - change[:, COST])

    def cuts_for(self, plans: Plans) -> Cuts:
        """All the cuts that these plans fall into."""
        return self.cuts(plans.unit, self.changes(plans)).distinct()

    def cuts(self, unit: np.ndarray, change: np.ndarray, surplus: np.ndarray | None = None) -> Cuts:
        """The cuts that these changes fall into. The n-th plans of a block's units make one cut together.

        With a `surplus` by (plan, time), only the excursions over which it adds up to more than 0.
        """
        split = self.states.splittable[unit] if self.states else np.zeros(len(unit), bool)
        if not split.any():
            return self._whole(unit, change)
        if split.all():
            return self._excursions(unit, change, surplus)
        excursions = self._excursions(unit[split], change[split], None if surplus is None else surplus[split])
        return excursions + self._whole(unit[~split], change[~split])

    def _whole(self, unit: np.ndarray, change: np.ndarray) -> Cuts:
        keys, cut = np.unique(_occurrence(unit) * self.blocks + self.block[unit], return_inverse=True)
        block, cut_of_step = keys % max(self.blocks, 1), np.broadcast_to(cut[:, None], change[:, ON].shape)
        first = block * self.periods
        return Cuts(block, first, first + 1, self._sparse(unit, change, cut_of_step, len(block)))

    def _excursions(self, unit: np.ndarray, change: np.ndarray, surplus: np.ndarray | None) -> Cuts:
        assert self.states
        steps, base_on = change.shape[2], self.base[unit, ON]
        is_last = self.states.same(unit, base_on > 0.5, base_on + change[:, ON] > 0.5, change[:, 0] == 0)
        is_last[:, -1] = True
        end = np.flatnonzero(is_last) + 1
        start = np.append(0, end[:-1])
        wanted = np.logical_or.reduceat(change.any(axis=1).ravel(), start)
        if surplus is not None:
            wanted &= np.add.reduceat(surplus.ravel(), start) > 0
        cut_of_step = np.repeat(np.where(wanted, np.cumsum(wanted) - 1, -1), end - start).reshape(-1, steps)
        start, length = start[wanted], (end - start)[wanted]
        block = self.block[unit[start // steps]]
        first = block * steps + start % steps
        return Cuts(block, first, first + length, self._sparse(unit, change, cut_of_step, len(block)))

    def _sparse(
        self, unit: np.ndarray, change: np.ndarray, cut_of_step: np.ndarray, count: int
    ) -> sp.csr_array:
        """The changes as one row for each cut, leaving out the steps whose cut is -1."""
        _, entries, steps = self.base.shape
        at = np.flatnonzero((change != 0) & (cut_of_step >= 0)[:, None])
        plan, within = np.divmod(at, entries * steps)
        places = cut_of_step[plan, within % steps], unit[plan] * (entries * steps) + within
        return sp.csr_array((change.ravel()[at], places), shape=(count, self.base.size))

    def sales_and_cost(self, cuts: Cuts) -> tuple[sp.csr_array, np.ndarray]:
        """What each cut adds for all twins: the MW sold, flat by (zone, product, time), and the cost."""
        change, sold = cuts.change, self.market.products * len(self.market.time)
        unit, within = np.divmod(change.indices, sold + 2 * len(self.market.time))
        amount, is_sold = change.data * self.count[unit], within < sold
        column = self.zone[unit] * sold + within * is_sold
        shape = len(cuts), len(self.market.zone) * sold
        return sp.csr_array((amount * is_sold, column, change.indptr), shape), self._sum(cuts, COST, amount)

    def steps_turned_on(self, cuts: Cuts) -> np.ndarray:
        """How many more steps each cut is on than the base."""
        return self._sum(cuts, ON, cuts.change.data)

    def _sum(self, cuts: Cuts, entry: int, amount: np.ndarray) -> np.ndarray:
        _, entries, steps = self.base.shape
        is_entry = cuts.change.indices // steps % entries == entries + entry
        cut = np.repeat(np.arange(len(cuts)), np.diff(cuts.change.indptr))
        return np.bincount(cut, amount * is_entry, len(cuts))

    def supply(self, plans: Plans, weight: np.ndarray | float = 1.0) -> np.ndarray:
        """What these plans earn for each unit of each price."""
        market = self.market
        sold = plans.quantity.reshape(len(plans.unit), market.products * len(market.time))
        into_zones = membership(self.zone[plans.unit], len(market.zone)) * (self.count[plans.unit] * weight)
        return (into_zones @ sold).ravel() @ market.worth_matrix

    def mix(
        self, base: np.ndarray, cuts: Cuts, weight: np.ndarray, blocks: np.ndarray
    ) -> tuple[Plans, np.ndarray]:
        """A base with weighted cuts of some blocks, as whole plans with weights that add up to 1 by unit."""
        used = weight > WEIGHT_ROUNDING
        cuts, weight = cuts.take(used), weight[used]
        layer_block, share, chosen = _layers(cuts, weight, blocks)

        layer, unit, first_row = self._plans_of_layers(layer_block)
        profile, change, size = base[unit], (chosen @ cuts.change).tocoo(), base.shape[1] * base.shape[2]
        changed, within = np.divmod(change.col, size)
        profile.reshape(len(unit), size)[
            first_row[change.row] + _occurrence(self.block)[changed], within
        ] += change.data
        return _plans(unit, _without_traces(profile) if self.states else profile), share[layer]

    def _plans_of_layers(self, layer_block: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For the plans of all layers in turn: each one's layer and unit, and each layer's first plan."""
        units_in_block = np.bincount(self.block, minlength=self.blocks)
        count, end = units_in_block[layer_block], np.cumsum(units_in_block)[layer_block]
        unit = np.argsort(self.block, kind="stable")[intervals.points_within(end - count, end)]
        return np.repeat(np.arange(len(count)), count), unit, np.cumsum(count) - count

    def move_base(self, cuts: Cuts) -> None:
        """Take these cuts, which do not overlap, into the base. An earlier trial keeps the old one."""
        self.base = self.base.copy()
        self.base.reshape(-1)[cuts.change.indices] += cuts.change.data


def _profiles(plans: Plans) -> np.ndarray:
    return np.concatenate([plans.quantity, plans.step_cost[:, None], plans.on[:, None]], axis=1)


def _plans(unit: np.ndarray, profile: np.ndarray) -> Plans:
    return Plans(unit, profile[:, ON] > 0.5, profile[:, :COST], profile[:, COST])


def _without_traces(profile: np.ndarray) -> np.ndarray:
    """Sums of changes may leave a trace of output, or of spinning reserve, in a step off."""
    profile[:, : min(3, profile.shape[1] + COST)] *= profile[:, ON, None] > 0.5
    return profile


def _layers(
    cuts: Cuts, weight: np.ndarray, blocks: np.ndarray
) -> tuple[np.ndarray, np.ndarray, sp.csr_array]:
    """The block and the share of each layer, and the (layer, cut) matrix of the cuts in it.

    A *layer* is some cuts of one block that do not overlap, and so one whole plan for each of its units.
    """
    # Within the solver's tolerance, even a cut of weight 1 can overlap another that is in use.
    is_full = (weight > 1 - WEIGHT_ROUNDING) & intervals.alone(cuts.start, cuts.end)
    partial = np.flatnonzero(~is_full)
    layer_block = np.setdiff1d(blocks, cuts.block[partial]).tolist()
    share, layer, cut = [1.0] * len(layer_block), list[int](), list[int]()
    for own in (partial[each] for each in groups(cuts.block[partial]) if len(each)):
        for part, members in intervals.layers(cuts.start[own], cuts.end[own], weight[own]):
            layer += [len(share)] * len(members)
            cut += own[members].tolist()
            layer_block.append(int(cuts.block[own[0]]))
            share.append(part)
    chosen = sp.csr_array((np.ones(len(cut)), (layer, cut)), shape=(len(share), len(cuts)))
    # A cut of weight 1 is in every layer of its block.
    count = int(blocks.max(initial=-1)) + 1
    in_all = membership(np.array(layer_block, int), count).T @ (membership(cuts.block, count) * is_full)
    return np.array(layer_block, int), np.array(share), sp.csr_array(chosen + in_all)


def _occurrence(key: np.ndarray) -> np.ndarray:
    """For each entry, how many equal ones come before it."""
    order, count = np.argsort(key, kind="stable"), np.empty(len(key), int)
    count[order] = np.arange(len(key)) - np.searchsorted(key[order], key[order])
    return count
