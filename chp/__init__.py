"""Exact, certified convex hull prices for electricity markets.

Names load on first use, so that `chp --help` imports no numerical library. The `.chp` accessor
is registered then too, or at once if xarray is already loaded.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from chp import benchmark, formulations, methods
    from chp.analysis.cost_curve import plot_cost_curve
    from chp.analysis.report import report
    from chp.case.build import make_case
    from chp.case.timeaxis import resample, window
    from chp.errors import InputError, SolverError
    from chp.io import read, write
    from chp.market.committing import commit
    from chp.market.explanation import explain
    from chp.market.many.runs import price_days, price_scenarios
    from chp.market.pricing import check, commitment_model, master_model, price
    from chp.market.ranges import price_ranges
    from chp.market.settlement import compare, settle
    from chp.market.verification import verify
    from chp.model.extensions import ConvexParticipant, UnitConstraint
    from chp.model.formulation import Formulation

_HOMES = {
    "analysis.cost_curve": ("plot_cost_curve",),
    "analysis.report": ("report",),
    "case.build": ("make_case",),
    "case.timeaxis": ("resample", "window"),
    "errors": ("InputError", "SolverError"),
    "io": ("read", "write"),
    "market.committing": ("commit",),
    "market.explanation": ("explain",),
    "market.many.runs": ("price_days", "price_scenarios"),
    "market.pricing": ("check", "commitment_model", "master_model", "price"),
    "market.ranges": ("price_ranges",),
    "market.settlement": ("compare", "settle"),
    "market.verification": ("verify",),
    "model.extensions": ("ConvexParticipant", "UnitConstraint"),
    "model.formulation": ("Formulation",),
}
_MODULES = ("benchmark", "formulations", "methods")

__all__ = [
    "ConvexParticipant", "Formulation", "InputError", "SolverError", "UnitConstraint", "benchmark", "check",
    "commit", "commitment_model", "compare", "explain", "formulations", "make_case", "master_model",
    "methods", "plot_cost_curve", "price", "price_days", "price_ranges", "price_scenarios", "read", "report",
    "resample", "settle", "verify", "window", "write",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    if name in __all__ and not name.endswith("Error"):
        import_module("chp.analysis.accessor")
    if name in _MODULES:
        return import_module(f"chp.{name}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"chp.{home}"), name)
    raise AttributeError(f"module 'chp' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if "xarray" in sys.modules:
    import_module("chp.analysis.accessor")
