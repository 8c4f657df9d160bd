"""A schedule may be given in part: `commit` fills its blanks at least cost."""

from itertools import product

import numpy as np
import pytest
import xarray as xr
from pytest import approx

import chp
from chp.scheduling import search
from tests.effort import seeds
from tests.known import unit
from tests.synthetic import random_market

FLEET = {
    "slow": unit(100, 10, power_min=40, startup_cost=500, min_up_time=2),
    "mid": unit(80, 30, power_min=20),
    "peak": unit(200, 70),
}


def market(**more):
    return chp.make_case(demand=[60, 90, 150], generators=FLEET, **more)


def of_generators(case, **rows):
    return xr.DataArray(list(rows.values()), {"generator": list(rows), "time": case.time})


@pytest.mark.parametrize("seed", seeds(1, 60))
def test_a_partial_commitment_costs_the_same_as_a_constraint_that_fixes_it(seed, monkeypatch):
    """Odd seeds go through the stages for large cases."""
    monkeypatch.setattr(search, "SMALL", 0 if seed % 2 else search.SMALL)
    rng = np.random.default_rng(seed)
    case = random_market(rng)
    other = chp.commit(case.assign(demand=case.demand * rng.choice([0.3, 1.8])), gap=0.05).commitment
    held = other.where((rng.random(other.shape) < 0.5) & case.committable.values[:, None])
    schedule = chp.commit(case, given=held, gap=0)

    def as_held(market):
        on = market.generators.commitment
        return (on * (held == 0) - on * (held == 1)).sum() <= -int((held == 1).sum())

    same = chp.commit(case, gap=0, solver="highs", extensions=[chp.PricedConstraint("held", as_held)])
    assert schedule.cost == approx(same.cost)
    assert ((schedule.commitment == held) | held.isnull()).all()
    assert schedule.status == "given" and chp.verify(case, schedule)


def test_a_plant_is_held_off_in_all_steps_or_at_an_output():
    case = market()
    off = chp.commit(case, given=xr.DataArray([0], {"generator": ["slow"]}))
    assert off.cost == approx(30 * 220 + 70 * 80)
    assert (off.lower_bound, off.given_lower_bound) == (-np.inf, approx(off.cost))
    # The peaker was not held off, so it sets the price.
    assert chp.price(case, "fixed-commitment", schedule=off).energy_price.values[0] == approx([30, 70, 70])
    at_25 = chp.commit(case, given=of_generators(case, mid=[np.nan, 25, np.nan]).to_dataset(name="power"))
    assert at_25.power.values.tolist() == [approx(row) for row in ([60, 65, 100], [0, 25, 50], [0, 0, 0])]
    one_step = chp.commit(case, given=off.commitment.sel(generator="slow", time=1))
    assert one_step.commitment.sel(generator="slow").values.tolist() == [0, 1, 1]


def test_orders_and_tranches_in_part():
    tranches = [
        {"side": "buy", "quantity": 100, "price": 90},
        *({"side": "sell", "quantity": 50, "price": 60} for _ in range(2)),
        *(
            {"side": "sell", "quantity": 40, "price": price, "order": name}
            for name, price in zip("abc", (20, 30, 70), strict=True)
        ),
    ]
    case = chp.make_case(tranches=tranches, orders={name: {"kind": "block"} for name in "abc"})
    for order, accepted in product("ac", (0, 1)):
        schedule = chp.commit(case, given=xr.DataArray([accepted], {"order": [order]}))
        expected = {("a", 0): [0, 1, 0], ("c", 1): [1, 0, 1]}.get((order, accepted), [1, 1, 0])
        assert schedule.order_accepted.values.tolist() == expected
    forced = xr.Dataset({"tranche_accepted": xr.DataArray([40.0], {"tranche": [6]})})
    assert chp.commit(case, given=forced).order_accepted.values.tolist() == [1, 0, 1]
    with pytest.raises(chp.InputError, match=r"tranche 2.*pro rata"):
        chp.commit(case, given=forced.assign_coords(tranche=[2]))


def test_an_invalid_or_infeasible_partial_schedule_is_refused_by_name():
    case = market(storage={"store": {"capacity": 10, "discharge_max": 30}})
    blank = [np.nan] * 3
    empty = xr.Dataset({"storage_discharge": xr.DataArray([30.0], {"storage": ["store"]})})
    for given, message in [
        (of_generators(case, sloow=blank), "no generator 'sloow'.*slow"),
        (of_generators(case, slow=blank).assign_coords(time=[2, 3, 4]), "no time '4'"),
        (of_generators(case, slow=[1, 0, np.nan]), "generator 'slow', time 2: no feasible schedule"),
        (
            of_generators(case, mid=[np.nan, 5, np.nan]).to_dataset(name="power"),
            "generator 'mid', time 2.*limits",
        ),
        (of_generators(case, mid=blank).to_dataset(name="comitment"), "at least one of.*commitment"),
        (empty, "no dispatch meets the storage_discharge given"),
    ]:
        with pytest.raises(chp.InputError, match=message):
            chp.commit(case, given=given)
    with pytest.raises(chp.InputError, match="chp commit completes"):
        chp.settle(case, of_generators(case, slow=[1, 1, 1]), 10)
