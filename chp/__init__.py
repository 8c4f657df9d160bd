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
    from chp.analysis.explain.explanation import explain
    from chp.analysis.plots.cost_curve import plot_cost_curve
    from chp.analysis.report import report
    from chp.analysis.summary import summary
    from chp.case.build import make_case
    from chp.case.editing.edit import edit
    from chp.case.timeaxis import resample, window
    from chp.errors import InputError, InputWarning, SolverError
    from chp.io import read, write
    from chp.io.pypsa import to_pypsa
    from chp.model.extensions import ConvexParticipant, Offer, Participant, PricedConstraint, UnitConstraint
    from chp.model.formulation import Formulation
    from chp.pricing.inspection import check, commitment_model, master_model
    from chp.pricing.own_rule import Rule
    from chp.pricing.pricing import price
    from chp.pricing.ranges import price_ranges
    from chp.scheduling.committing import commit
    from chp.studies.days import price_days
    from chp.studies.scenarios import price_scenarios
    from chp.studies.settled_scenarios import compare, settle
    from chp.studies.study import compare_days
    from chp.verification.claims.verifying import verify

_HOMES = {
    "analysis.plots.cost_curve": ("plot_cost_curve",),
    "analysis.explain.explanation": ("explain",),
    "analysis.report": ("report",),
    "analysis.summary": ("summary",),
    "verification.claims.verifying": ("verify",),
    "case.build": ("make_case",),
    "case.editing.edit": ("edit",),
    "case.timeaxis": ("resample", "window"),
    "errors": ("InputError", "InputWarning", "SolverError"),
    "io": ("read", "write"),
    "io.pypsa": ("to_pypsa",),
    "model.extensions": ("ConvexParticipant", "Offer", "Participant", "PricedConstraint", "UnitConstraint"),
    "pricing.own_rule": ("Rule",),
    "model.formulation": ("Formulation",),
    "pricing.inspection": ("check", "commitment_model", "master_model"),
    "pricing.pricing": ("price",),
    "pricing.ranges": ("price_ranges",),
    "scheduling.committing": ("commit",),
    "studies.settled_scenarios": ("compare", "settle"),
    "studies.study": ("compare_days",),
    "studies.days": ("price_days",),
    "studies.scenarios": ("price_scenarios",),
}
_MODULES = ("benchmark", "formulations", "methods")

__all__ = [
    "ConvexParticipant", "Formulation", "InputError", "InputWarning", "Offer", "Participant",
    "PricedConstraint", "Rule", "SolverError", "UnitConstraint",
    "benchmark", "check", "commit", "commitment_model", "compare", "compare_days", "edit", "explain",
    "formulations", "make_case", "master_model", "methods", "plot_cost_curve", "price", "price_days",
    "price_ranges", "price_scenarios", "read", "report", "resample", "settle", "summary", "to_pypsa",
    "verify", "window", "write",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    if name in __all__ and not name.endswith(("Error", "Warning")):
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
