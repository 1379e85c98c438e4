"""Reading one field. Each reader raises ValueError with what the field should have been."""

import re
from datetime import date
from functools import lru_cache

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "\\n"}
_EPOCH = date(1970, 1, 1).toordinal()


def clean(field: bytes) -> str:
    """The text of a field without its padding and quotes; empty for the spellings of missing."""
    try:
        text = field.decode()
    except UnicodeDecodeError:
        text = field.decode("cp1252", errors="replace")
    text = text.strip()
    if len(text) > 1 and text[0] == text[-1] == '"':
        text = text[1:-1].replace('""', '"').strip()
    return "" if text.lower() in _MISSING else " ".join(text.split())


def decimal(text: str, comma: bool) -> float:
    """With `comma`, a decimal comma is read too."""
    if comma:
        text = text.replace(",", ".")
    if not re.fullmatch(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,2})?", text):
        raise ValueError("is not a number")
    return float(text)


def whole_number(text: str, prefix: str = "") -> int:
    match = re.fullmatch(rf"(?:{prefix})?([0-9]{{1,18}})(?:\.0+)?", text, re.IGNORECASE)
    if not match and prefix and "," in text:
        raise ValueError("is not an identifier but several, as in a table that auk has processed")
    if not match:
        raise ValueError(
            f"is not an identifier such as {prefix}123" if prefix else "is not a whole number"
        )
    return int(match[1])


def flag(text: str) -> int:
    try:
        return {"1": 1, "1.0": 1, "true": 1, "0": 0, "0.0": 0, "false": 0}[text.lower()]
    except KeyError:
        raise ValueError("is not 0 or 1") from None


@lru_cache(maxsize=1 << 16)
def day_number(text: str) -> int:
    """Days since 1970."""
    match = re.fullmatch(r"([0-9]{4})[-/.]([0-9]{1,2})[-/.]([0-9]{1,2})([ T]00:00(:00)?Z?)?", text)
    if not match:
        if re.fullmatch(r"[0-9]{1,2}[-/.][0-9]{1,2}[-/.][0-9]{2,4}.*", text):
            raise ValueError(
                "is an ambiguous date, as a spreadsheet saves them: day or month could come first"
            )
        raise ValueError("is not a date such as 2019-04-30")
    try:
        return date(int(match[1]), int(match[2]), int(match[3])).toordinal() - _EPOCH
    except ValueError:
        raise ValueError("is an impossible date") from None


@lru_cache(maxsize=1 << 12)
def minute_of_day(text: str) -> int:
    match = re.fullmatch(r"([0-9]{1,2}):([0-5][0-9])(?::[0-9.]+)? ?([ap]m)?", text.lower())
    if not match or int(match[1]) > (12 if match[3] else 23):
        raise ValueError("is not a time such as 07:30:00")
    hour = int(match[1]) % 12 + 12 * (match[3] == "pm") if match[3] else int(match[1])
    return 60 * hour + int(match[2])
