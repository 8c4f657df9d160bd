"""How hard the property tests try. With CHP_THOROUGH=1 they take more seeds and larger cases."""

import os

import pytest

THOROUGH = bool(os.environ.get("CHP_THOROUGH"))
only_if_thorough = pytest.mark.skipif(not THOROUGH, reason="slow: set CHP_THOROUGH=1")


def seeds(quick, thorough):
    return range(thorough if THOROUGH else quick)
