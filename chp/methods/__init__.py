"""Dual methods (thesis chapter 3). Pass a name, or one of these objects with its options, as `method`.

Each maximises the Lagrangian. `hull.py` is the way in, and `search.py` holds what they share.

*Q* is the box of allowed prices, from floor to ceiling. A *trial* is the master's optimum within some box,
and a *point* is a trial that the oracle has answered. A *block* is the units that share their cuts. The
*proof* is the trial whose schedule gives the upper bound.
"""

from chp.errors import unknown
from chp.methods.accpm import Accpm, MidPoint
from chp.methods.epsd import Epsd
from chp.methods.kelley import Kelley
from chp.methods.level import Level
from chp.methods.level_euclidean import LevelEuclidean
from chp.methods.search import Method
from chp.methods.subgradient import Subgradient

__all__ = ["Accpm", "Epsd", "Kelley", "Level", "LevelEuclidean", "MidPoint", "Subgradient"]

# A new method is one file here and one entry in this list.
METHODS: dict[str, type[Method]] = {
    method.name: method for method in (Level, LevelEuclidean, Kelley, Accpm, MidPoint, Subgradient, Epsd)
}


def method_named(method: str | Method) -> Method:
    if isinstance(method, Method):
        return method
    if method not in METHODS:
        raise unknown("method", method, METHODS)
    return METHODS[method]()
