"""Read the files that OMIE publishes of the Iberian day-ahead auction, for one day or several."""

from chp.io.omie.case import read
from chp.io.omie.files import has_files

__all__ = ["has_files", "read"]
