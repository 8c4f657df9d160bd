"""`chp.verify`. `rows` checks a schedule in plain arithmetic, and `claims` recomputes bounds and payments."""
