"""The search for hull prices, which maximises the Lagrangian. `solving.py` is the way in.

*Q* is the box of allowed prices, from floor to ceiling. A *trial* is the master's optimum within some box,
and a *point* is a trial that the oracle has answered. A *block* is the units that share their cuts. The
*proof* is the trial whose schedule gives the upper bound.
"""
