"""The principal components of one species' weather, and what is done where it has gaps."""

from dataclasses import dataclass, field

import numpy as np

from avicube.analyses.vital_rates.inputs import Inputs
from avicube.analyses.vital_rates.metrics import DAILY, METRICS, Metrics
from avicube.errors import listing

_COVERED = 0.5  # the share of the sampled population-years that a metric must have


@dataclass(frozen=True)
class Components:
    scores: np.ndarray  # (component, cell)
    warnings: list[str]
    found: dict[str, np.ndarray] = field(default_factory=dict)  # for the cube
    bare: np.ndarray | bool = False  # the populations with no weather


def components(metrics: Metrics | None, inputs: Inputs, variance: float) -> Components:
    """Over the species' populations and all its years, sampled or not."""
    cells = inputs.cells
    if metrics is None:
        return Components(cells.weather, [])
    values = metrics.values.sel(population=inputs.populations, year=inputs.years).values
    known = np.isfinite(values)
    sampled = known[:, cells.population, cells.year][:, cells.sampled > 0]
    shares = sampled.mean(axis=1)
    used = np.array([_varies(one[np.isfinite(one)]) for one in values]) & (shares >= _COVERED)
    whole = known[used].all(axis=0)
    if not used.any():
        text = (
            "Weather is not in the model: no metric both varies and covers half of the sampled "
            f"population-years (the best covers {shares.max():.0%}). Ingest a table of the "
            "metrics by population, location or station, or weather at the stations' coordinates."
        )
        return Components(cells.weather, [text])
    if whole.sum() <= used.sum():
        text = (
            f"Weather is not in the model: the components of {used.sum()} metrics need more than "
            f"{used.sum()} population-years that have them all, and there are {whole.sum()}."
        )
        return Components(cells.weather, [text])

    rows = values[used][:, whole]
    centre, unit = rows.mean(axis=1), rows.std(axis=1, ddof=1)
    unit[unit == 0] = 1
    standard = (values[used] - centre[:, None, None]) / unit[:, None, None]
    axes, sizes, _ = np.linalg.svd(standard[:, whole], full_matrices=False)
    explained = sizes**2 / (sizes**2).sum()
    axes = axes[:, : np.searchsorted(np.cumsum(explained), variance, "right") + 1].T
    # A sign is arbitrary, so fix it: each component's largest loading is positive.
    axes *= np.sign(np.take_along_axis(axes, np.abs(axes).argmax(axis=1)[:, None], 1))
    usual = np.nansum(standard, axis=2) / known[used].sum(axis=2).clip(1)
    filled = np.where(known[used], standard, usual[..., None])

    loading = np.full((len(axes), len(METRICS)), np.nan)
    loading[:, used] = axes
    found = {"loading": loading, "explained_variance": explained[: len(axes)]}
    bare = ~known[used].any(axis=(0, 2))
    warnings = [*metrics.notes, *_left_out(used), *_gaps(known[used], bare, inputs)]
    return Components(axes @ filled[:, cells.population, cells.year], warnings, found, bare)


def _varies(values: np.ndarray) -> bool:
    return len(values) > 1 and np.ptp(values) > 1e-9 * np.abs(values).max()


def _left_out(used: np.ndarray) -> list[str]:
    left = [name for name, kept in zip(METRICS, used, strict=True) if not kept]
    daily = f" {listing(DAILY)} need daily weather." if set(DAILY) <= set(left) else ""
    text = (
        f"The weather's components are of {used.sum()} of the 10 metrics. The others are constant, "
        f"or missing for over half of the sampled population-years: {listing(left, 10)}.{daily}"
    )
    return [text] * bool(left)


def _gaps(known: np.ndarray, bare: np.ndarray, inputs: Inputs) -> list[str]:
    cells, warnings = inputs.cells, []
    if bare.any():
        warnings.append(
            f"{bare.sum()} of {len(bare)} populations have no weather "
            f"({listing(np.array(inputs.populations)[bare])}). They were given the species' mean "
            'weather, and have no growth rate of their own. vital_rates.weather="required" leaves '
            "them out."
        )
    gaps = ~known[:, cells.population, cells.year].all(axis=0) & ~bare[cells.population]
    if gaps.any():
        warnings.append(
            f"Weather is missing for {gaps.sum():,} of {len(gaps):,} population-years, in "
            f"{listing(inputs.years[np.unique(cells.year[gaps])])}. They were given their "
            "population's mean weather. Set `years` to leave such years out."
        )
    return warnings
