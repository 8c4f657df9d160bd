"""Dual methods (thesis chapter 3). Pass a name, or one of these objects with its options, as `method`."""

from chp.hull.methods import Accpm, Epsd, Kelley, Level, LevelEuclidean, MidPoint, Subgradient

__all__ = ["Accpm", "Epsd", "Kelley", "Level", "LevelEuclidean", "MidPoint", "Subgradient"]
