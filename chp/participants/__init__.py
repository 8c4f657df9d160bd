"""The participants: whoever trades in the market, or carries power. Each kind is one file or one folder.

A new kind is a `BaseParticipant` here that names its `table`, and that table's entry in `chp/case/schema.py`.
"""

import pkgutil
from functools import cache
from importlib import import_module

import numpy as np
import xarray as xr

from chp.case import arrays
from chp.case.schema import TABLES
from chp.model.participant import BaseParticipant
from chp.participants.flow_based import FlowBased


@cache
def _kinds() -> dict[str, type[BaseParticipant]]:
    for module in pkgutil.walk_packages(__path__, f"{__name__}."):
        import_module(module.name)
    return BaseParticipant.by_table


def of_case(case: xr.Dataset, patched: np.ndarray | None = None) -> list[BaseParticipant]:
    """Return a participant for each table that has a kind and members, and one for flow-based regions."""
    kinds = _kinds()
    participants = [kinds[table](case) for table in TABLES if table in kinds and case.sizes.get(table)]
    if (arrays.values(case, "zone_region") != "").any():
        participants.append(FlowBased(case, patched))
    return participants
