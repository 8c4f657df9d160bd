"""The plans that a convexified schedule mixes, as variables of a result and back."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp
import xarray as xr

from chp.model.algebra import occurrence
from chp.model.market import Market
from chp.model.plans import MemberPlans, Mix, Plans, Response
from chp.oracle.fleet import Oracle
from chp.oracle.members import Members
from chp.results.accounts import costed_plans, unit_plans


def is_plan_dimension(dim: object) -> bool:
    return dim == "plan" or str(dim).endswith(("_plan", "_plan_member"))


def unit_variables(market: Market, plans: Plans, weight: np.ndarray) -> dict[str, Any]:
    """Return result variables along `plan` that hold the plans of the units that mix several."""
    is_mixed = np.bincount(plans.unit)[plans.unit] > 1
    if not is_mixed.any():
        return {}
    plans = plans.take(is_mixed)
    variables = {
        "plan_generator": ("plan", np.asarray(market.unit_names[plans.unit])),
        "plan_weight": ("plan", weight[is_mixed]),
        "plan_commitment": (("plan", "time"), plans.on.astype(np.int8)),
        "plan_power": (("plan", "time"), plans.quantity[:, 0]),
    }
    if len(market.reserves):
        variables["plan_reserve_held"] = (("plan", "reserve", "time"), plans.quantity[:, 1:])
    return variables


def of_units(market: Market, result: xr.Dataset) -> tuple[np.ndarray, ...]:
    """The generator, weight, commitment and quantities by (product, time) of each plan along `plan`."""
    sold = np.zeros((result.sizes.get("plan", 0), market.products, len(market.time)))
    if "plan_weight" not in result:
        return np.zeros(0, int), np.zeros(0), sold[:, 0] > 0, sold
    sold[:, 0] = result["plan_power"].values
    if "plan_reserve_held" in result:
        sold[:, 1:] = result["plan_reserve_held"].values
    generator = market.generator.get_indexer(result["plan_generator"].values)
    return generator, result["plan_weight"].values, result["plan_commitment"].values > 0, sold


def member_variables(members: Members, mix: Mix) -> Iterator[tuple[str, xr.DataArray]]:
    """Yield result variables with the plans and weights of each participant that mixes several plans.

    Along `<name>_plan` lie its members' first plans, their second plans and so on. A member with fewer plans
    repeats its first, with a weight of 0.
    """
    member, x = mix.plans.members
    nth = occurrence(member)
    row = np.zeros((nth.max(initial=0) + 1, len(members)), int)
    weight = np.zeros(row.shape)
    row[:, member[nth == 0]] = np.flatnonzero(nth == 0)
    row[nth, member], weight[nth, member] = np.arange(len(member)), mix.member_weight
    for participant, first, end in zip(members.participants, members.first, members.first[1:], strict=False):
        if (count := nth[(member >= first) & (member < end)].max(initial=0) + 1) > 1:
            dim = f"{participant.name}_plan"
            plans = [participant.quantities(members.solved(x[rows].sum(axis=0))) for rows in row[:count]]
            yield from ((f"plan_{name}", xr.concat([plan[name] for plan in plans], dim)) for name in plans[0])
            labels = {f"{dim}_member": np.array(participant.names, object)}
            yield f"{dim}_weight", xr.DataArray(weight[:count, first:end], labels, (dim, f"{dim}_member"))


def all_in(oracle: Oracle, result: xr.Dataset) -> Response:
    """Return every plan in a result, as a response of the oracle's distinct units and of its members."""
    market, members = oracle.market, oracle.members
    generator, _, on, sold = of_units(market, result)
    commitment = result["commitment"].values.round() + (market.indifferent[:, None] & market.fleet.may_on)
    whole = unit_plans(market, result.assign(commitment=result["commitment"].copy(data=commitment)))
    unit = np.searchsorted(market.unit_at, generator)
    plans = Plans.join([whole.take(~np.isin(whole.unit, unit)), costed_plans(market, unit, on, sold)])

    # The n-th plans of all participants together are one `x`. One with fewer plans starts over.
    by_participant = [participant.mixed_plans(result)[0] for participant in members.participants]
    layers = range(max(map(len, by_participant), default=1))
    parts = [
        members.plans(np.concatenate([np.zeros(0), *(x[n % len(x)] for x in by_participant)])) for n in layers
    ]
    member, x = np.concatenate([part.member for part in parts]), sp.vstack([part.x for part in parts], "csr")
    return Response(plans._replace(unit=oracle.twin[plans.unit]), MemberPlans(member, x))
