"""The variables of a result: who does what, and the prices."""

from dataclasses import replace

import numpy as np
import xarray as xr

from chp.case import arrays
from chp.model.abilities import Outcomes, ShadowPrices
from chp.model.algebra import over
from chp.model.commitment_program import CommitmentProgram
from chp.model.generator_terms import SWITCHES
from chp.model.market import Market
from chp.model.participant import Solved
from chp.model.priced_rows import ENERGY
from chp.participants.grid.limits import Limits
from chp.results.layout import merged
from chp.results.local_imbalance import misplaced_steps, rerouted

Variables = dict[str, xr.DataArray]
# Below this share of the market's size, an imbalance is the solver's rounding.
_NOISE = 1e-11

_IDLE_OUTPUT = 1e-9  # MW of power or reserve up to which a generator has nothing to do


def quantities(
    market: Market,
    solved: Solved,
    on: np.ndarray,
    amounts: np.ndarray,
    unserved: np.ndarray,
    *,
    may_reroute: bool = True,
) -> xr.Dataset:
    """Return the quantity variables of a result: commitment, output, flows, imbalances and so on.

    `amounts` are those of the units, as in `GeneratorTerms`. `unserved` is laid out like a price vector.
    """
    variables: Variables = {}
    for participant in market.participants:
        variables |= participant.quantities(solved)
    variables |= _of_generators(market, on, amounts, variables.get("power")) | imbalances(market, unserved)
    result = xr.Dataset({name: variable.copy() for name, variable in variables.items()})
    if len(market.zone) == 1:
        return result
    result = _with_net_position(market, result)
    flows_are_free = not any(
        participant.is_network and participant.has_terms for participant in market.participants
    )
    return _with_local_imbalance(market, result, solved) if may_reroute and flows_are_free else result


def _with_net_position(market: Market, result: xr.Dataset) -> xr.Dataset:
    exports = np.zeros(market.net_demand.size)
    for participant in market.participants:
        if participant.is_network:
            exports -= participant.accounts(result).quantities[ENERGY].sum(axis=0)
    return result.assign(net_position=over(market.energy(exports) + 0.0, market.zone, market.time).copy())


def _with_local_imbalance(market: Market, result: xr.Dataset, solved: Solved) -> xr.Dataset:
    """Reroute flows, if it costs nothing, so that no zone sheds load to export, or imports to spill."""
    steps = misplaced_steps(result)
    if not steps.any() or not (again := rerouted(market, result, solved.limits or Limits.none())):
        return result
    model, x = again
    variables = imbalances(model.market, model.unserved(x))
    for network in model.market.participants:
        variables |= network.quantities(model.solved(x))
    changed = {
        name: result[name].copy(data=np.where(steps, new, result[name])) for name, new in variables.items()
    }
    return _with_net_position(market, result.assign(changed))


def quantities_of_solution(
    model: CommitmentProgram, x: np.ndarray, *, whole: bool, may_reroute: bool = True
) -> xr.Dataset:
    """Return the `quantities` of a solution of the model. Unless `whole`, commitment may be a fraction."""
    market, columns = model.market, len(model.program.cost)
    # A solver may pass a bound by its tolerance, which for a tiny member is more than its size.
    x = x[:columns].clip(model.program.lower, model.program.upper)
    on = model.commitment(x).astype(np.int8) if whole else x[model.on_at]
    amounts = np.stack([quantity(x) for quantity in model.amounts], axis=1)
    amounts[:, np.flatnonzero(market.while_on)] *= on[:, None] > 0
    solved = replace(model.solved(x), limits=model.watchlist.limits)
    result = quantities(market, solved, on, amounts, model.unserved(x), may_reroute=may_reroute)
    # A fraction of a unit burns that fraction of the fuel, at the output that it has while on.
    share, power = result["commitment"].values, result["power"].values
    while_on = np.divide(power, share, out=np.zeros(power.shape), where=share > 0)
    return result.assign(fuel_use(market, np.arange(len(share)), share, while_on, np.ones(len(share))))


def _of_generators(
    market: Market, on: np.ndarray, amounts: np.ndarray, convex_power: xr.DataArray | None
) -> Variables:
    """Return the variables of the units and the convex generators together, in the case's order."""
    generator, time = market.generator, market.time
    all_sold = np.zeros((len(generator), market.products, len(time)))
    all_sold[market.unit_at] = amounts[:, : market.products]
    if convex_power is not None:
        all_sold[market.convex_at, 0] = convex_power.values
    # A generator whose commitment decides nothing is on when it has something to do.
    commitment = (market.fleet.must_on | (np.abs(all_sold) > _IDLE_OUTPUT).any(axis=1)).astype(on.dtype)
    decided = ~market.indifferent[market.unit_at]
    commitment[market.unit_at[decided]] = on[decided]
    variables = {
        "commitment": over(commitment, generator, time),
        "power": over(all_sold[:, 0] + 0.0, generator, time),
    }
    for at, name in enumerate(SWITCHES):
        if name != "commitment" and name in market.terms:
            switched = np.zeros(commitment.shape)
            switched[market.unit_at] = amounts[:, market.products + at]
            variables[name] = over(switched + 0.0, generator, time)
    if len(market.reserves):
        held = all_sold[:, 1:].transpose(1, 0, 2).clip(0)
        variables["reserve_held"] = over(held, market.reserve_names, generator, time)
    return variables


def imbalances(market: Market, unserved: np.ndarray) -> Variables:
    """Shed load, spilled power and the misses of other rows, from `unserved` laid out like prices."""
    unserved = np.where(
        np.abs(unserved) * market.megawatts > _NOISE * np.abs(market.net_demand).max(), unserved, 0.0
    )
    energy, taker = market.energy(unserved), market.price_taker[:, None]
    variables = {
        name: over(np.where(taker, 0, sign * energy).clip(0) + 0.0, market.zone, market.time)
        for name, sign in (("shed", 1), ("spilled", -1))
    }
    if taker.any():
        variables["external_supply"] = over(energy * taker, market.zone, market.time)
    for block, at in market.blocks():
        if block.shortfall:
            missed = unserved[at].reshape(block.side.shape)
            variables[block.shortfall] = market.axes.lay_out(
                np.where(block.is_equation, missed, missed.clip(0)), block.axes, 0
            )
    return variables


def fuel_use(
    market: Market, generator: np.ndarray, on: np.ndarray, power: np.ndarray, weight: np.ndarray
) -> Variables:
    """The fuel that these weighted schedules burn."""
    if not market.fuels.choices:
        return {}
    started = np.diff(on * 1.0, prepend=market.fleet.initial_on[generator, None]).clip(0)
    burnt = np.zeros((len(market.generator), market.fuels.count, len(market.time)))
    np.add.at(
        burnt,
        generator,
        market.fuels.use(generator, on, started, power, market.hours) * weight[:, None, None],
    )
    return {"fuel_use": over(burnt, market.generator, arrays.labels(market.case, "fuel"), market.time).copy()}


def with_prices(market: Market, result: xr.Dataset, prices: np.ndarray, solved: Solved | None) -> xr.Dataset:
    """Add a price vector to a result's quantities, with any shadow prices in `solved`, and the outcomes."""
    variables, worth = price_variables(market, prices), market.energy(market.worth(prices))
    if solved:
        for participant in market.having(ShadowPrices):
            variables |= participant.shadow_prices(solved, worth, result)
    priced = xr.Dataset({name: data.copy() for name, data in variables.items()})
    return with_outcomes(market, merged(priced, result), worth)


def price_variables(market: Market, prices: np.ndarray) -> Variables:
    """Return a price vector as result variables, with each price per unit of its own row."""
    prices = prices * market.megawatts + 0.0
    variables = {"energy_price": over(market.energy(prices), market.zone, market.time)}
    for block, at in market.blocks():
        row_prices = block.repeated(prices[at])
        if block.kind == "reserve":
            by_zone = market.counts_towards[market.reserves] @ row_prices
            variables["reserve_price"] = over(by_zone, market.reserve_names, market.zone, market.time)
        variables[block.price_name] = market.axes.lay_out(row_prices, block.axes, 0)
    return variables


def with_outcomes(market: Market, result: xr.Dataset, worth: np.ndarray) -> xr.Dataset:
    for participant in market.having(Outcomes):
        result = result.assign(participant.outcomes(result, worth))
    return result
