"""The convex participants: whoever trades in the market, or carries power, without a commitment.

A new kind is one file in this folder, with a `Participant` that names its `table`, and that table's
entry in `chp/case/schema.py`. Every operation reaches it through the methods of `base.Participant`.
"""

import pkgutil
from importlib import import_module

import xarray as xr

import chp.participants
from chp.case.schema import TABLES
from chp.model.participant import Participant

for _module in pkgutil.walk_packages(chp.participants.__path__, "chp.participants."):
    import_module(_module.name)


def of_tables(case: xr.Dataset) -> list[Participant]:
    """One participant for each table that has a kind and members, in the schema's order."""
    kinds = Participant.by_table
    return [kinds[table](case) for table in TABLES if table in kinds and case.sizes.get(table)]
