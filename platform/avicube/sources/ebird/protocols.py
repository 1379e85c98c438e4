"""eBird's protocols."""

import re

STATIONARY, TRAVELING = "P21", "P22"

_CODES = {
    "incidental": "P20",
    "casual observation": "P20",
    "stationary": STATIONARY,
    "stationary count": STATIONARY,
    "traveling": TRAVELING,
    "traveling count": TRAVELING,
    "area": "P23",
    "exhaustive area count": "P23",
    "historical": "P62",
}


def protocol_code(text: str) -> str:
    """A code in any case, or a name of any year; an unknown name stands for itself."""
    if re.fullmatch(r"[pP]\d+", text):
        return text.upper()
    return _CODES.get(text.lower().removeprefix("ebird - "), text)
