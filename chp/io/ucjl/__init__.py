"""Read the JSON format of UnitCommitment.jl (Xavier and Qiu, Argonne), versions 0.2 to 0.4.

Each bus becomes a zone. What a case cannot hold exactly is refused by its key.
"""

from chp.io.ucjl.case import case_of, is_instance

__all__ = ["case_of", "is_instance"]
