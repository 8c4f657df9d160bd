"""Read Egret's JSON as the unit commitment that Egret solves by default.

Each bus becomes a zone. What a case cannot hold exactly is refused by its key, all causes at once.
"""

from chp.io.egret.case import case_of, is_instance

__all__ = ["case_of", "is_instance"]
