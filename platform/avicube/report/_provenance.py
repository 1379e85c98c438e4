"""The end of the page: the settings, data and software that made the results."""

import json
from collections.abc import Iterator
from typing import Any

import xarray as xr

from avicube.report._results import species_by_settings
from avicube.sources.ebird.names import spell_release
from avicube.store.manifest import Store

_CORNELL = "Cornell Lab of Ornithology, Ithaca, New York."


def settings_used(store: Store, name: str, group: xr.Dataset) -> list[dict[str, Any]]:
    """Each set of settings in a group, with its species and the runs that used it."""
    used = []
    parts = store.manifest["groups"].get(name, {}).get("parts", {})
    for text, species in species_by_settings(group).items():
        settings = json.loads(text)
        inputs = [parts[one]["inputs"] for one in species if one in parts]
        runs = [
            run
            for run in store.manifest["runs"]
            if run["analysis"] == name and run["settings"] == settings and run["inputs"] in inputs
        ]
        used.append(
            {
                "species": species,
                "settings": dict(_flat(settings)),
                "notes": list(dict.fromkeys("\n".join(r["notes"]) for r in runs if r["notes"])),
                "versions": list(dict.fromkeys(versions(run) for run in runs)),
            }
        )
    return used


def sources(store: Store) -> list[dict[str, Any]]:
    """Files go by name alone: a report is passed on, and their folders are the user's affair."""
    found = []
    for name, source in store.manifest["sources"].items():
        downloads = source.get("downloads", [])
        citations = [_ebird_citation(one) for one in downloads] if name == "ebird" else [name]
        roles = ("checklists", "observations")
        found.append(
            {
                "citations": list(dict.fromkeys(citations)),
                "files": [one[role] for one in downloads for role in roles if one.get(role)],
                "warnings": [text for one in (*downloads, source) for text in one["warnings"]],
            }
        )
    return found


def versions(record: dict[str, Any]) -> str:
    return ", ".join(f"{name} {version}" for name, version in record["versions"].items())


def _ebird_citation(download: dict[str, Any]) -> str:
    product, release = f"eBird {download['product']}.", download["release"]
    if not release:
        return (
            f"{product} {_CORNELL} (The file names give no release: take it from "
            "recommended_citation.txt in the download.)"
        )
    version = spell_release(release)
    prefix = "EBD_rel" if download["product"] == "Basic Dataset" else ""
    return f"{product} Version: {prefix}{version}. {_CORNELL} {version.replace('-', ' ')}."


def _flat(settings: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """By the dotted keys that --set takes."""
    for key, value in settings.items():
        if isinstance(value, dict) and value:
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield prefix + key, json.dumps(value, ensure_ascii=False)
