"""Loading the files of `schemas/`."""

import tomllib
from functools import cache
from typing import Any

from avicube.shipped import shipped


class SchemaError(RuntimeError):
    """Data that break their schema: a fault in avicube, caught before it is stored."""


@cache
def load_schema(name: str) -> dict[str, Any]:
    """All the files of a folder, as one."""
    paths = sorted((shipped("schemas") / name).glob("*.toml"))
    tables = (tomllib.loads(path.read_text(encoding="utf-8")) for path in paths)
    return {key: table for found in tables for key, table in found.items()}
