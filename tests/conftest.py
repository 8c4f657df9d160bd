import gc
import os
import sys
from pathlib import Path

import pytest

# Test processes run side by side; BLAS threads would only fight over the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Tests start many Pythons, and without bytecode each would parse all the libraries again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False
# xarray makes so many small objects that collecting them at Python's own pace takes a tenth of the time.
gc.set_threshold(50_000, 20, 20)


@pytest.fixture(autouse=True)
def long_grace(monkeypatch):
    """What must finish after a time limit does so on a machine of any speed."""
    monkeypatch.setattr("chp.solver.budget._GRACE_SECONDS", 120)


@pytest.fixture(scope="session")
def data():
    """The folder of public data sets."""
    folder = Path(os.environ.get("CHP_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("no public data: set CHP_DATA (see docs/data.md)")
    return folder


@pytest.fixture(autouse=True)
def charts_drawn_once(request, monkeypatch):
    """Drawing is most of a report's time. Only the tests of reports need each chart for a phone as well."""
    if request.path.name in ("test_report.py", "test_browser.py"):
        return
    from chp.analysis.report import figures  # only now, since numpy must find the settings above

    draw, drawn = figures._drawn, []

    def for_both_screens(chart, label, inches, screen):
        drawn[:] = drawn if screen else [draw(chart, label, inches, screen)]
        return drawn[0]

    monkeypatch.setattr(figures, "_drawn", for_both_screens)
