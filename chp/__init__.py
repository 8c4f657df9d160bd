"""Exact, certified convex hull prices for electricity markets.

Names load on first use, so that `chp --help` imports no numerical library.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from chp import formulations, methods
    from chp.case.build import make_case
    from chp.case.timeaxis import resample, window
    from chp.errors import InputError, SolverError
    from chp.io import read, write
    from chp.market.committing import commit
    from chp.market.explanation import explain
    from chp.market.pricing import check, commitment_model, master_model, price
    from chp.market.ranges import price_ranges
    from chp.market.settlement import compare, settle
    from chp.market.verification import verify
    from chp.model.extensions import ConvexParticipant, UnitConstraint
    from chp.model.formulation import Formulation

_HOMES = {
    "case.build": ("make_case",),
    "case.timeaxis": ("resample", "window"),
    "errors": ("InputError", "SolverError"),
    "io": ("read", "write"),
    "market.committing": ("commit",),
    "market.explanation": ("explain",),
    "market.pricing": ("check", "commitment_model", "master_model", "price"),
    "market.ranges": ("price_ranges",),
    "market.settlement": ("compare", "settle"),
    "market.verification": ("verify",),
    "model.extensions": ("ConvexParticipant", "UnitConstraint"),
    "model.formulation": ("Formulation",),
}
_MODULES = ("formulations", "methods")

__all__ = [
    "ConvexParticipant", "Formulation", "InputError", "SolverError", "UnitConstraint", "check", "commit",
    "commitment_model", "compare", "explain", "formulations", "make_case", "master_model", "methods", "price",
    "price_ranges", "read", "resample", "settle", "verify", "window", "write",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"chp.{name}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"chp.{home}"), name)
    raise AttributeError(f"module 'chp' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
