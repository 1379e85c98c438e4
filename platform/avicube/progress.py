"""Progress on standard error."""

import sys

from tqdm import tqdm


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def bar(label: str, total: int | None, unit: str = "task") -> tqdm:
    """A progress bar; in a log file it is redrawn rarely, so the log stays readable."""
    return tqdm(
        desc=label,
        total=total,
        unit=unit,
        unit_scale=unit == "B",
        mininterval=0.2 if sys.stderr.isatty() else 15,
        maxinterval=60,
        bar_format="{desc}: {percentage:3.0f}% {n_fmt}/{total_fmt} [{elapsed}<{remaining}]",
        file=sys.stderr,
    )
