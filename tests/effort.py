"""How hard the property tests try. With CHP_THOROUGH=1 they take more seeds and larger cases."""

import os

import pytest

THOROUGH = bool(os.environ.get("CHP_THOROUGH"))
only_if_thorough = pytest.mark.skipif(not THOROUGH, reason="slow: set CHP_THOROUGH=1")


def seeds(quick, thorough):
    return range(thorough if THOROUGH else quick)


def by_effort(*quick, thorough):
    """Return the parameters of a test, with further ones of the same kind in a thorough run."""
    return [*quick, *thorough] if THOROUGH else list(quick)
