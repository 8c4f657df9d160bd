"""The oracle: at given prices, the schedule that earns each unit most, which is (3.4).

`fleet.py` is the way in. It sends each unit to the dynamic programme (`kernel.py`) or to a MILP (`milp.py`),
and each member of a participant that is not convex to a MILP of its own (`members.py`).
"""
