"""The two ways in which avicube objects."""

import difflib
import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input or usage. The message names the file, place, cause and remedy."""


class Unsuited(InputError):
    """One source has nothing that fits a run's settings. It stops a run only if no other has."""


class AvicubeWarning(UserWarning):
    """Something that can change how a result must be read."""


def warn(message: str) -> None:
    warnings.warn(message, AvicubeWarning, stacklevel=3)


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence with the choice nearest to `word`, or nothing where none is near."""
    folded = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.casefold(), folded, n=1, cutoff=0.6)
    return f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""


def listing(items: Iterable[object], most: int = 8) -> str:
    """Items for a message, cut short where they are many."""
    names = [str(item) for item in items]
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def counted(n: float, noun: str) -> str:
    return f"{n:,.0f} {noun}" + "s" * int(n != 1)
