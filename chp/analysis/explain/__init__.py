"""`chp.explain`: why a price is what it is, or why an order was accepted or rejected."""
