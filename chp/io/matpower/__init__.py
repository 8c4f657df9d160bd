"""Read a MATPOWER case as one step of MATPOWER's own DC optimal power flow."""

from chp.io.matpower.case import read

__all__ = ["read"]
