"""Where the shipped recipes, schemas and cluster profiles are."""

from pathlib import Path


def shipped(folder: str) -> Path:
    """`pipelines`, `schemas` or `cluster`: at the top of a checkout, or inside the wheel."""
    package = Path(__file__).resolve().parent
    in_wheel = package / "_shipped" / folder
    return in_wheel if in_wheel.is_dir() else package.parent.parent / folder
