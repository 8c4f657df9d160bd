"""The oracle for a whole market: identical units once, each by the solver that fits it."""

import numpy as np

from chp.case.arrays import source
from chp.errors import InputError
from chp.model.formulation import Formulation, UnitFormulation
from chp.model.market import Market
from chp.model.plans import Plans
from chp.model.pools import Pools
from chp.model.units import Units
from chp.oracle import dynamic, fanout, milp

ORACLES = ("dp", "milp")
# Unit-steps below which a batch of the compiled kernel takes less time than handing it to a thread.
# A step of a unit whose ramps bind counts as several.
_WORTH_A_THREAD, _RAMPED = 60_000, 8


class Oracle:
    """Plans are for the `distinct` units, numbered from 0; `twin[unit]` is the one that stands for a unit.

    Distinct units with the same `block` maximise their profit together.
    """

    def __init__(
        self,
        market: Market,
        kind: str = "dp",
        formulation: UnitFormulation | None = None,
        scheduler: fanout.Scheduler = "threads",
    ) -> None:
        if problems := dynamic.stuck_units(market.case, market.units, market.unit_names):
            raise InputError(problems, source(market.case))
        self.market = market
        constrained = market.constrained[market.unit_at]
        self.distinct, self.twin, self.count = _twins(market.units, constrained)
        self.units = market.units.take(self.distinct)
        self.zone, self.block = self.units.zone, np.arange(len(self.distinct))
        self.size = np.maximum(self.units.power_max, -self.units.power_min).max(axis=1)

        compiled = dynamic.fits(self.units) & ~constrained[self.distinct] & (kind == "dp")
        slots, quick = fanout.slots(scheduler), self.distinct[compiled]
        work = int(np.where(self.units.ramped()[compiled], _RAMPED, 1).sum()) * len(market.time)
        pieces = min(slots, 1 + work // _WORTH_A_THREAD, len(quick))
        batches: list[fanout.Batch] = [
            dynamic.DynamicBatch(quick[i::pieces], market.units.take(quick[i::pieces])) for i in range(pieces)
        ]
        programs = milp.unit_programs(market, self.distinct[~compiled], formulation or Formulation())
        # A few units take most of the time, so many small batches keep the workers evenly busy.
        pieces = min(24 * slots, len(programs))
        batches += [milp.MilpBatch(programs[i::pieces]) for i in range(pieces)]
        for program in programs:
            self.block[self.twin[program.which]] = self.twin[program.which[0]]
        self.block = np.unique(self.block, return_inverse=True)[1]
        self.is_quick = not programs
        self._fanout = fanout.FanOut(batches, scheduler)

    def pools(self) -> Pools:
        return Pools(self.market, self.units, ~self.market.constrained[self.market.unit_at[self.distinct]])

    def respond(self, prices: np.ndarray) -> Plans:
        """The best plan of each distinct unit, in order."""
        worth = self.market.worth(prices)
        plans = Plans.join([Plans.none(*worth.shape[1:]), *self._fanout.respond(worth)])
        return plans._replace(unit=self.twin[plans.unit]).take(np.argsort(plans.unit))


def _twins(units: Units, unique: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    seen: dict[object, int] = {}
    first = np.array(
        [
            seen.setdefault(g if unique[g] else b"".join([each[g : g + 1].tobytes() for each in units]), g)
            for g in range(len(unique))
        ],
        dtype=int,
    )
    distinct, twin, count = np.unique(first, return_inverse=True, return_counts=True)
    return distinct, twin, count
