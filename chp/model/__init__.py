"""The algebra: every participant as a primal and as a dual, in linopy."""
