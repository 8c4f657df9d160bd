"""Look at a case without solving it: `chp.check`, and the two linopy models."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from linopy import Model

from chp.case.doubts import warnings_of
from chp.errors import recording_warnings, warn
from chp.hull.direct_master import DirectMaster
from chp.model.commitment import build_commitment
from chp.model.extensions import Extension
from chp.model.formulation import UnitFormulation
from chp.model.market import Market
from chp.model.rough_prices import merit_order_prices, typical_price
from chp.oracle.fleet import Oracle, refuse_stuck_units
from chp.results.user_input import price_vector


def check(case: xr.Dataset, *, extensions: Sequence[Extension] = ()) -> None:
    """Raise an `InputError` that lists all that would stop this case from being priced.

    If there is none, each thing that was ignored or looks wrong in it gives an `InputWarning`.
    """
    with recording_warnings() as given:
        market = Market(case, extensions)
    Oracle(market)
    for text in warnings_of(market.case):
        if text not in given:
            warn(text)


def commitment_model(
    case: xr.Dataset, formulation: UnitFormulation | None = None, *, extensions: Sequence[Extension] = ()
) -> Model:
    """The unit commitment (2.2) within the whole market (A.1), as a plain linopy model."""
    market = Market(case, extensions, plain_names=True)
    refuse_stuck_units(market)
    return build_commitment(market, formulation).model


def master_model(case: xr.Dataset, *, start: Any = None, extensions: Sequence[Extension] = ()) -> Model:
    """The master (A.9) as a plain linopy model, with each unit's first cut taken at the `start` prices."""
    market = Market(case, extensions)
    prices = merit_order_prices(market) if start is None else price_vector(market, start)
    prices, oracle = np.clip(prices, *market.price_bounds), Oracle(market)
    plans = oracle.respond(prices)
    return DirectMaster(oracle, plans, oracle.block, typical_price(market, prices)).model
