"""Loading the files of `schemas/`."""

import tomllib
from functools import cache
from typing import Any

from avicube.shipped import shipped


class SchemaError(RuntimeError):
    """Data that break their schema: a fault in avicube, caught before it is stored."""


@cache
def load_schema(name: str) -> dict[str, Any]:
    return tomllib.loads((shipped("schemas") / f"{name}.toml").read_text(encoding="utf-8"))
