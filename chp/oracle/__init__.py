"""Per-unit profit maximisation (3.4)."""
