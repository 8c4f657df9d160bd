"""Read the source data of RTS-GMLC (Barrows et al., 2020): its day-ahead market, for all the steps it has."""

from chp.io.rts_gmlc.case import read
from chp.io.rts_gmlc.folder import source_data

__all__ = ["read", "source_data"]
