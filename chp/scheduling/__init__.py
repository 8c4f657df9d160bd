"""Finding a feasible schedule, which `chp.commit` returns: see `search.py` for how."""
