"""The kernel gives the same plans in Python as compiled, and a cache in any state does no harm."""

import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from chp.model.market import Market
from chp.oracle.fleet import Oracle
from chp.solver.compiled import Kernel
from tests.effort import by_effort
from tests.synthetic import fleet_case, random_prices, without_stuck_units

SCRIPT = """
import numpy as np
from chp.solver.compiled import Kernel

@Kernel.called("doubler", 1, 1)
def double(x):
    x[0] *= 2

double(10**9, x := np.ones(1))
print(x[0])
"""


def compiles(folder, **settings):
    if not (folder / "script.py").exists():
        (folder / "script.py").write_text(SCRIPT)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")} | settings
    done = subprocess.run(
        [sys.executable, folder / "script.py"], env=environment, capture_output=True, text=True
    )
    assert done.stdout == "2.0\n", done.stderr
    return "compiling" in done.stderr


@pytest.mark.parametrize("damaged", by_effort("*.nbi", thorough=["*.nbc"]))
def test_a_damaged_cache(tmp_path, damaged):
    assert compiles(tmp_path)
    (file,) = (tmp_path / "cache").rglob(damaged)
    file.write_bytes(file.read_bytes()[:20])
    assert compiles(tmp_path)
    assert not compiles(tmp_path)


def test_no_writable_cache(tmp_path):
    (tmp_path / "cache").touch()
    only_there = {"NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator"}
    assert compiles(tmp_path, **only_there)
    assert compiles(tmp_path, **only_there)


def test_python_and_the_compiled_kernel_agree_to_the_last_bit(monkeypatch):
    rng = np.random.default_rng(5)
    market = Market(without_stuck_units(fleet_case(rng, 150, 9, step_hours=0.5, barred=True)))
    prices, plans = random_prices(rng, market), []
    for in_python in (True, False):
        monkeypatch.setattr(Kernel, "_stays_in_python", lambda *_, answer=in_python: answer)
        plans.append(Oracle(market).respond(prices))
    for one, other in zip(*plans, strict=True):
        assert_array_equal(one, other)
