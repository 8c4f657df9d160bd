"""The layout of results as Datasets, and who earns what under a schedule."""
