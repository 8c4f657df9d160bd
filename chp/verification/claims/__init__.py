"""`chp.verify`: recompute what a result claims, by other means than those that produced it."""
