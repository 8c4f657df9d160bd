import bundled
import europe
import numpy as np
import pytest
import xarray as xr

import chp
from chp import io
from chp.case.fingerprint import fingerprint
from tests.effort import by_effort


def test_the_bundled_files_are_what_their_script_makes():
    assert set(io.bundled()) == set(bundled.CASES)
    for name, make in bundled.CASES.items():
        assert fingerprint(chp.read(name)) == fingerprint(make())


def test_the_synthetic_cases_have_the_thesiss_shape():
    belgium, continent = chp.read("belgium"), chp.read("europe")
    assert (belgium.sizes["generator"], belgium.sizes["time"]) == (62, 72)
    assert (continent.sizes["zone"], int(continent.price_taker.sum())) == (17, 11)
    assert 180 < continent.committable.sum() < 240
    day = chp.window(continent, hours=6)
    assert chp.verify(day, chp.price(day))


@pytest.mark.parametrize("start", by_effort("2016-12-14", thorough=["2016-09-17"]))
def test_real_europe(data, start):
    case = europe.build(data / "europe", start, 24)
    assert (case.sizes["zone"], case.sizes["time"]) == (17, 24)
    assert 180 < case.committable.sum() < 220
    assert case.time[0] == np.datetime64(start) - np.timedelta64(2 if "-09-" in start else 1, "h")
    prices = chp.price(case)
    assert prices.status == "optimal"
    assert not prices.shed.any()
    blind = case.assign(observed_price=case.observed_price.where(case.price_taker))
    xr.testing.assert_equal(chp.price(blind).energy_price, prices.energy_price)


def test_real_europe_outside_its_data(data):
    with pytest.raises(chp.InputError, match=r"ptdf_example.csv: has no data for 2016-09-24"):
        europe.build(data / "europe", "2016-09-23", 48)
