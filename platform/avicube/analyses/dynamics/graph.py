"""The Dail-Madsen analysis as one Dask task for each species. JAX loads only in those tasks."""

from dataclasses import dataclass
from pathlib import Path

import xarray as xr

from avicube.analyses import Job
from avicube.analyses.dispatch import fit_each
from avicube.analyses.dynamics.inputs import require_columns
from avicube.analyses.dynamics.settings import DynamicsSettings
from avicube.inference.settings import InferenceSettings
from avicube.sources.panel.tables import PanelPath
from avicube.store.manifest import PANELS

# Latent draws wait on disk for the totals up to this size. Beyond it they are drawn again.
_KEPT_BYTES = 2 << 30


def compute(job: Job) -> list[str]:
    from avicube.analyses.dynamics.summary import trait_columns

    settings: DynamicsSettings = job.settings
    path, name = PanelPath.of(job.store, job.source), job.source.removeprefix(PANELS)
    panel = path.load()
    years = panel.year[panel.surveys_in(job.years, name)]
    require_columns(panel, settings, name)
    trait_columns(job.store, settings)
    size = 8 * panel.sites.height * (int(years.max() - years.min()) + 1) * len(job.parts)
    fits = size * (settings.latent_draws + settings.null_draws) <= _KEPT_BYTES
    keep = job.scratch if settings.totals and fits else None
    fit_each(
        job, _Fit(path, job.years, settings, job.inference, job.seed, keep), f"Dynamics of {name}"
    )
    return []


def summarise(job: Job) -> xr.Dataset | None:
    from avicube.analyses.dynamics import summary

    return summary.summarise(job) if job.settings.totals else None


@dataclass(frozen=True)
class _Fit:
    path: PanelPath
    years: tuple[int, int] | None
    settings: DynamicsSettings
    inference: InferenceSettings
    seed: int
    keep: Path | None

    def __call__(self, labels: list[str]) -> xr.Dataset:
        from avicube.analyses.dynamics.latents import Streams
        from avicube.analyses.dynamics.species import SpeciesFit

        streams = Streams(self.seed, tuple(labels))
        panel = self.path.load()
        return SpeciesFit(
            panel, self.years, self.settings, self.inference, streams, self.keep
        ).result()
