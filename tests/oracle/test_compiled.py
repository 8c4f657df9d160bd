"""A damaged cache compiles again."""

import os
import subprocess
import sys

import pytest

SCRIPT = """
import numpy as np
from chp.oracle.compiled import call, entry

@entry
def double(x):
    x[0] *= 2

call(double, (x := np.ones(1),))
print(x[0])
"""


@pytest.mark.parametrize("damaged", ["*.nbi", "*.nbc"])
def test_a_damaged_cache(tmp_path, damaged):
    (tmp_path / "script.py").write_text(SCRIPT)

    def run():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        done = subprocess.run(
            [sys.executable, tmp_path / "script.py"], env=environment, capture_output=True, text=True
        )
        assert done.stdout == "2.0\n", done.stderr
        return "compiling" in done.stderr

    assert run()
    (file,) = (tmp_path / "cache").rglob(damaged)
    file.write_bytes(file.read_bytes()[:20])
    assert run()
    assert not run()
