"""Compare formulations and dual methods on a case of your own."""

from chp.analysis.plots.benchmark_plots import plot
from chp.studies.of_formulations import formulations
from chp.studies.of_methods import methods

__all__ = ["formulations", "methods", "plot"]
