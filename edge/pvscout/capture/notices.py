"""Advice that would otherwise repeat for every file of a flight."""

import logging
from functools import cache


@cache
def warn_once(message: str) -> None:
    logging.getLogger("pvscout.capture").warning(message)
