"""The seven dual methods (thesis chapter 3). Each only chooses the next prices of a `Search`."""

from chp.errors import unknown
from chp.hull.methods.accpm import Accpm, MidPoint
from chp.hull.methods.epsd import Epsd
from chp.hull.methods.kelley import Kelley
from chp.hull.methods.level import Level
from chp.hull.methods.level_euclidean import LevelEuclidean
from chp.hull.methods.subgradient import Subgradient
from chp.hull.search import Method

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
