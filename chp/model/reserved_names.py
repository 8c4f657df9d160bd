"""The names that an extension's variables and prices may not take in a result."""

from collections.abc import Iterable

from chp.case.schema import LABELS
from chp.errors import InputError
from chp.model.participant import BaseParticipant

_OF_EVERY_RESULT = (
    *("energy_price", "reserve_price", "requirement_price", "lowest_price", "highest_price", "net_position"),
    *("reserve_held", "reserve_short", "external_supply", "fuel_use", "step_weight", "best_profit"),
    *("schedule_cost", "total_uplift", "make_whole", "congestion_rent", "region_position", "order_accepted"),
    *("observed_price", "lost_load_price", "requirement_penalty", "tranche_quantity", "tranche_price"),
    *("power", "reserve_up", "reserve_down", "constraint_price", "constraint_violation", "price_taker"),
    *LABELS,
)


def require_free(names: Iterable[str]) -> None:
    of_participants = {name for kind in BaseParticipant.by_table.values() for name in kind.units_of_measure}
    for name in names:
        if name in _OF_EVERY_RESULT or name in of_participants or name.startswith("plan_"):
            raise InputError(f"results would call it {name}, which has another meaning there; rename it")
