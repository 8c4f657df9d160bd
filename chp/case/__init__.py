"""The case: its schema, defaults and validation."""
