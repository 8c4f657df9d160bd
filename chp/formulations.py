"""Formulation pieces (thesis chapter 2), and the slots to subclass for one of your own."""

from chp.model.formulation import Formulation
from chp.model.formulation.capacity import SimpleCapacity, TightCapacity
from chp.model.formulation.extended import ExtendedHull
from chp.model.formulation.minimum_times import Aggregated, RajanTakriti
from chp.model.formulation.pieces import Capacity, MinimumTimes, Ramps, StartCost, Status
from chp.model.formulation.ramps import AboveMinimum, BigM, MultiPeriod, TwoPeriod
from chp.model.formulation.start_cost import Path, Stairwise, TypeSelector
from chp.model.formulation.status import OneBin, ThreeBin
from chp.model.formulation.unit_model import UnitModel

__all__ = [
    "AboveMinimum",
    "Aggregated",
    "BigM",
    "Capacity",
    "ExtendedHull",
    "Formulation",
    "MinimumTimes",
    "MultiPeriod",
    "OneBin",
    "Path",
    "RajanTakriti",
    "Ramps",
    "SimpleCapacity",
    "Stairwise",
    "StartCost",
    "Status",
    "ThreeBin",
    "TightCapacity",
    "TwoPeriod",
    "TypeSelector",
    "UnitModel",
]
