import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import chp
from tests import known
from tests.effort import seeds
from tests.enumeration import hull_value


def degenerate_market(seed):
    """Round numbers, so that prices are often not unique."""
    rng = np.random.default_rng(seed)
    units = {
        f"g{i}": known.unit(
            20 * rng.integers(1, 3), 10 * rng.integers(1, 5), power_min=10 * rng.integers(3),
            startup_cost=100 * rng.integers(3), min_up_time=rng.integers(3), ramp_up=10 * rng.integers(1, 5),
        )
        for i in range(5)
    }  # fmt: skip
    return chp.make_case(demand=20 * rng.integers(1, 6, 4), generators=units, price_cap=500, price_floor=-500)


@pytest.mark.parametrize("seed", seeds(1, 4))
def test_ranges_are_the_slopes_of_the_hull_either_side(seed):
    case = degenerate_market(seed)
    ranges, value = chp.price_ranges(case), hull_value(case)
    slopes = [
        [
            sign * (hull_value(case.assign(demand=case.demand + sign * 1e-3 * nudge)) - value) / 1e-3
            for nudge in np.eye(4)
        ]
        for sign in (-1, 1)
    ]
    assert np.ptp(slopes, axis=0).max() > 0.5
    assert_allclose([ranges.lowest_price[0], ranges.highest_price[0]], slopes, atol=1e-4)


@pytest.mark.parametrize("seed", seeds(1, 4))
def test_canonical_prices_ignore_the_start_the_order_and_the_method(seed):
    case = degenerate_market(seed)
    first = chp.price(case, canonical=True)
    assert first.status == "optimal"
    assert chp.verify(case, first)
    for other in (
        chp.price(case, canonical=True, start=[400, -300, 0, 77]),
        chp.price(case.isel(generator=slice(None, None, -1)), canonical=True, method="kelley"),
    ):
        assert_allclose(other.energy_price, first.energy_price, atol=1e-6)


def test_canonical_prices_spread_the_start_cost_evenly():
    prices = chp.price(chp.read("example5"), canonical=True)
    assert prices.energy_price.values.ravel() == approx([10, 10, *[62.5 / 3] * 3, 10])


def test_chosen_zones_and_local_hours():
    case = chp.window(chp.read("belgium"), hours=12)
    ranges, prices = chp.price_ranges(case, "BE", ["2014-02-11 09:00"]), chp.price(case)
    assert ranges.time.values[0] == np.datetime64("2014-02-11T08:00")
    assert (
        ranges.lowest_price.item() - 1e-4 <= prices.energy_price[0, 9] <= ranges.highest_price.item() + 1e-4
    )
    with pytest.raises(chp.InputError, match="no step '2014-03-11'"):
        chp.price_ranges(case, time="2014-03-11")
