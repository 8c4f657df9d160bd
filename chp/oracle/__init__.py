"""The oracle: at given prices, the schedule that earns each unit most, which is (3.4).

`fleet.py` is the way in. It sends each unit to the dynamic programme (`kernel.py`) or to a MILP (`milp.py`).
"""
