"""The convex participants. A new kind is one file here and one line in `BY_TABLE`."""

from collections.abc import Callable

import xarray as xr

from chp.model.participants.base import Participant
from chp.model.participants.bids import Bids
from chp.model.participants.lines import Lines
from chp.model.participants.links import Links
from chp.model.participants.storage import Storage

# Each takes part if the case has members along its dimension.
BY_TABLE: dict[str, Callable[[xr.Dataset], Participant]] = {
    "bid": Bids,
    "storage": Storage,
    "link": Links,
    "line": Lines,
}
