"""Stores: their rows (`stores.py`), the levels that they can reach, and their passage from day to day."""
