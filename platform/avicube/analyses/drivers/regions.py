"""eBird's June-to-June changes and the BBS routes, by the user's regions."""

import json
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from avicube import grid
from avicube.analyses import Job
from avicube.analyses._ebird.rounds import Tally, tally
from avicube.analyses._ebird.settings import SeasonalSettings
from avicube.analyses.drivers.settings import DriversSettings
from avicube.errors import InputError, listing
from avicube.sources.panel.tables import PanelPath
from avicube.sources.polygons import Regions
from avicube.store.manifest import PANELS
from avicube.store.parts import read_header
from avicube.store.spill import Spill

_NEAR_METRES = 15_000  # the centre of a coastal micro-cell can be at sea


@dataclass(frozen=True)
class June:
    """Where one species' June snapshots are."""

    spills: dict[str, Spill]
    key: int
    reached: np.ndarray  # for each site of the panel, whether its hexagon has June checklists

    def rows(self) -> dict[str, pl.DataFrame]:
        """By `season` and by `rate`, with the region's number as the cell."""
        return {dim: spill.read((self.key, self.key + 1)) for dim, spill in self.spills.items()}


@dataclass(frozen=True)
class Comparison:
    """What a task needs. Species are known by their labels in eBird."""

    names: list[str]  # of the regions
    june: dict[tuple[str, ...], June]
    panel: PanelPath
    labels: dict[tuple[str, ...], list[str]]  # in the panel
    region: np.ndarray  # of each site of the panel; -1 for none


def prepare_comparison(job: Job) -> tuple[Comparison, list[str]]:
    settings: DriversSettings = job.settings
    source, panels = PANELS + settings.bbs_panel, job.store.panels()
    if settings.bbs_panel not in panels:
        raise InputError(
            f"drivers.regions asks for a comparison with the panel {settings.bbs_panel!r}, and the "
            f"store has {listing(panels) or 'no panel'}. Add it with "
            "`avicube ingest bbs PATH --store DIR`, or name another with drivers.bbs_panel."
        )
    path = Path(str(settings.regions)).expanduser()
    regions = Regions.read(path, "drivers.regions", settings.region_column or None)
    panel = PanelPath.of(job.store, source)
    sites = panel.load().sites
    lon, lat = sites["longitude"].to_numpy(), sites["latitude"].to_numpy()
    region = regions.of(lon, lat, _NEAR_METRES)
    if (region < 0).all():
        raise InputError(
            f"drivers.regions: no site of the panel {settings.bbs_panel} lies inside the "
            f"polygons of {path}. Check the sites' coordinates, and the polygons' reference system."
        )
    held = job.store.labels(source)
    labels = {tuple(job.labels[one]): held[one] for one in job.parts if one in held}
    note = (
        f"Regions from {path.name}, named by {regions.column}: {len(set(region) - {-1}):,} of "
        f"{len(regions.names):,} hold {(region >= 0).sum():,} of the {len(region):,} routes."
    )
    return Comparison(regions.names, _june(job, regions, lon, lat), panel, labels, region), [note]


def _june(
    job: Job, regions: Regions, lon: np.ndarray, lat: np.ndarray
) -> dict[tuple[str, ...], June]:
    """With the filters that made each species' seasonal indices."""
    alike: dict[str, dict[str, Path]] = {}
    for one, path in job.parts.items():
        alike.setdefault((read_header(job.upstream[one]) or {})["attrs"]["settings"], {})[one] = (
            path
        )
    found: dict[tuple[str, ...], June] = {}
    for number, (stamp, parts) in enumerate(alike.items()):
        earlier = json.loads(stamp)
        changes = {"windows": {"june": job.settings.june}, "rates": {}, "keep_replicates": False}
        changes["min_microcells"] = job.settings.region_microcells
        settings = SeasonalSettings.model_validate(earlier["seasonal"] | changes)
        scratch = job.scratch / f"june-{number}"
        years = job.years or (earlier["years"] and tuple(earlier["years"])) or None
        own = replace(job, settings=settings, parts=parts, scratch=scratch, years=years)
        try:
            summed = tally(own, partial(_region_of, regions, settings.microcell_resolution))
        except InputError as error:
            raise InputError(f"For drivers.regions, in the window drivers.june: {error}") from None
        if not summed.by_season.total():
            raise InputError(
                "drivers.regions: no checklist of the window drivers.june lies inside the "
                "polygons. Check their extent and their coordinate reference system."
            )
        rows, reached = summed.bootstrap()[0], _reached(summed, lon, lat)
        found |= {tuple(job.labels[one]): June(rows, key, reached) for key, one in enumerate(parts)}
    return found


def _reached(summed: Tally, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """A download of one state is no sample of the rest of a region."""
    fine, coarse = summed.job.settings.microcell_resolution, summed.job.settings.resolution
    visited = [
        summed.sums.effort.read(keys)["microcell"].unique() for keys in summed.by_key.ranges()
    ]
    cells = grid.parent_of(pl.concat(visited).unique().to_numpy(), fine, coarse)
    reached = np.isfinite(lon + lat)
    reached[reached] = np.isin(grid.cell_of(lon[reached], lat[reached], coarse), cells)
    return reached


def _region_of(regions: Regions, resolution: int, microcells: np.ndarray) -> np.ndarray:
    return regions.of(*grid.centres(microcells, resolution), _NEAR_METRES)
