"""Compare formulations and dual methods on a case of your own."""

from chp.benchmark.drawing import plot
from chp.benchmark.of_formulations import formulations
from chp.benchmark.of_methods import methods

__all__ = ["formulations", "methods", "plot"]
