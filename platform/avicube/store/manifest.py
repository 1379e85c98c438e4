"""The manifest: the one file that says what a store holds."""

import json
import platform
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

from avicube import __version__
from avicube.errors import InputError

FORMAT_VERSION = 1
MANIFEST = "manifest.json"

_LIBRARIES = ("dask", "numba", "numpy", "polars", "pyarrow", "xarray", "zarr")


@dataclass
class Store:
    """A store's folder, and its manifest as it was read."""

    root: Path
    manifest: dict[str, Any]

    def source(self, name: str) -> dict[str, Any] | None:
        return self.manifest["sources"].get(name)

    def fingerprint(self, source: str) -> str | None:
        """Changes whenever the source's tables do."""
        return (self.source(source) or {}).get("fingerprint")

    def species(self) -> dict[str, str]:
        """The English name of every species in any source, in the order of the cube."""
        names: dict[str, str] = {}
        for source in self.manifest["sources"].values():
            names |= source["species"]
        return dict(sorted(names.items()))

    def stale(self, group: str) -> list[str]:
        """The species whose results were made from data that have changed since."""
        parts = self.manifest["groups"].get(group, {}).get("parts", {})
        return [
            name
            for name, part in parts.items()
            if any(self.fingerprint(source) != seen for source, seen in part["inputs"].items())
        ]


def empty_manifest() -> dict[str, Any]:
    return {
        "format": "avicube store",
        "format_version": FORMAT_VERSION,
        "sources": {},
        "groups": {},
        "cubes": [],
        "runs": [],
    }


def open_store(folder: str | Path) -> Store:
    root = Path(folder).expanduser().resolve()
    path = root / MANIFEST
    if not path.is_file():
        raise InputError(
            f"{folder} is not an avicube store: it has no {MANIFEST}. "
            f"Check the path, or make the store with `avicube ingest ... --store {folder}`."
        )
    try:
        manifest = json.loads(path.read_bytes())
    except ValueError as error:
        raise InputError(
            f"{path} is damaged ({error}). Restore it from a backup, or ingest into a new folder."
        ) from None
    if not isinstance(manifest, dict) or manifest.get("format") != "avicube store":
        raise InputError(f"{path} was not written by avicube. Choose another folder as the store.")
    if manifest["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{folder} has store format {manifest['format_version']}, and avicube {__version__} "
            f"reads formats up to {FORMAT_VERSION}. Upgrade avicube."
        )
    return Store(root, manifest)


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def provenance() -> dict[str, Any]:
    """When, and with which software, something is being made."""
    versions = {"avicube": __version__, "python": platform.python_version()}
    return {"time": now(), "versions": versions | {n: metadata.version(n) for n in _LIBRARIES}}
