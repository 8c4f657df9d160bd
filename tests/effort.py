"""How hard the property tests try. With CHP_THOROUGH=1 they take more seeds and larger cases."""

import os

THOROUGH = bool(os.environ.get("CHP_THOROUGH"))


def seeds(quick, thorough):
    return range(thorough if THOROUGH else quick)
