"""The test of the vital rates mechanism across species."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl
import xarray as xr

from avicube.analyses.vital_rates import correlations
from avicube.analyses.vital_rates.correlations import FEWEST, UNCERTAINTY
from avicube.errors import listing
from avicube.store.parts import declared

QUANTITIES = (
    "abundance",
    "range_area",
    "n_populations",
    "growth_rate",
    "survival_strength",
    "fecundity_strength",
)
PAIRS = (
    "abundance~range_area",
    "abundance~n_populations",
    "growth_rate~range_area",
    "growth_rate~n_populations",
    "growth_rate~abundance",
    "abundance~survival_strength",
    "abundance~fecundity_strength",
    "growth_rate~survival_strength",
    "growth_rate~fecundity_strength",
)
STATISTICS = ("decrease_cv", "decrease_cv_from_error", "habitable_share")
READ = [  # of each species' part
    *(name + end for name in ("abundance", "growth_rate", "coefficient") for end in ("", "_draws")),
    *("range_area", "n_populations", "n_years", "regulated", "misfit", "abundance_cv"),
    *("population_growth_rate", "per_capita_decrease_sd"),
]
_FEW = 10


def compare(
    parts: Mapping[str, xr.Dataset], traits: pl.DataFrame, only_regulated: bool
) -> xr.Dataset:
    """`parts` are the species that converged. `traits` has a row for each, in their order."""
    names, every = np.array(list(parts), object), list(parts.values())
    regulated = np.array([bool(one["regulated"]) for one in every])
    chosen = regulated if only_regulated else np.ones(len(every), bool)
    points, errors = (np.array(own) for own in zip(*map(_quantities, every), strict=True))
    contrasts = _contrasts(every, traits, regulated)
    found = {"in_correlations": chosen, **correlate(points, errors, chosen)}
    entered = [parts[name] for name in names[chosen]]
    found["overall"] = _overall(entered)
    values = np.array(list(contrasts.values())).T
    found |= dict(
        zip(("difference", "difference_se", "difference_bayes_factor"), values, strict=True)
    )

    notes, n = [], chosen.sum()
    if not chosen.all():
        notes.append(
            "Left out of the correlations, as their growth does not fall with density: "
            f"{listing(names[~chosen])}."
        )
    if n < FEWEST:
        notes.append(f"There are no correlations: they need {FEWEST} species, and there are {n}.")
    else:
        if n < _FEW:
            notes.append(f"With only {n} species, the correlations say little.")
        if unplaced := list(names[chosen & np.isnan(points[:, QUANTITIES.index("range_area")])]):
            notes.append(
                "These have no range area, which needs the coordinates of three stations, and are "
                f"in no correlation with it: {listing(unplaced)}."
            )
        if same := [q for q, own in zip(QUANTITIES, points[chosen].T, strict=True) if _same(own)]:
            notes.append(
                f"These are the same in every species, and so in no correlation: {listing(same)}."
            )
        notes.append(
            "growth_rate is computed from the strengths of density dependence, so it correlates "
            "with them by construction."
        )
        if misfits := sum(bool(one["misfit"]) for one in entered):
            notes.append(
                f"The model does not fit {misfits} of the {n} species in the correlations."
            )
    coords = {
        "species": names,
        "pair": list(PAIRS),
        "uncertainty": list(UNCERTAINTY),
        "contrast": list(contrasts),
        "statistic": list(STATISTICS),
    }
    return xr.Dataset(declared("vital_rates", found), coords, {"warnings": "\n".join(notes)})


def _same(values: np.ndarray) -> bool:
    known = values[np.isfinite(values)]
    return len(known) >= FEWEST and bool(np.isnan(correlations.pearson(known, known)))


def _quantities(part: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """QUANTITIES as they are correlated, and their posterior covariance."""

    def own(end: str) -> list[Any]:
        slopes = part[f"coefficient{end}"].sel(parameter=["survival_density", "fecundity_density"])
        sizes = (part[name].values for name in (f"abundance{end}", "range_area", "n_populations"))
        return [*map(np.log, sizes), part[f"growth_rate{end}"].values, *-slopes.values.T]

    return np.array(own("")), np.cov(np.broadcast_arrays(*own("_draws")))


def correlate(points: np.ndarray, errors: np.ndarray, chosen: np.ndarray) -> dict[str, np.ndarray]:
    """From (species, quantity) and (species, quantity, quantity)."""
    tests, sizes, plain = [], [], []
    without = np.full((len(points), len(PAIRS)), np.nan)
    for i, pair in enumerate(PAIRS):
        columns = np.array([QUANTITIES.index(name) for name in pair.split("~")])
        rows = np.flatnonzero(chosen & np.isfinite(points[:, columns]).all(axis=1))
        own, n = points[np.ix_(rows, columns)], len(rows)
        carried = correlations.with_errors(own, errors[np.ix_(rows, columns, columns)])
        tests.append([correlations.as_known(*own.T), carried])
        sizes.append(n)
        plain.append(correlations.pearson(*own.T))
        if n > FEWEST:
            others = own[(np.arange(n)[:, None] + np.arange(1, n)) % n]
            each = correlations.pearson(others[..., 0], others[..., 1])
            without[rows, i] = correlations.bayes_factor(each, n - 1)
    found = {
        "n_pairs": np.array(sizes),
        "pearson": np.array(plain),
        "bayes_factor_without": without,
    }
    return found | correlations.variables("correlation", np.array(tests))


def _overall(parts: list[xr.Dataset]) -> np.ndarray:
    """STATISTICS: how variable density dependence is, and how many populations could grow."""
    found = np.full(len(STATISTICS), np.nan)
    if parts:
        growth = np.concatenate([one["population_growth_rate"].values for one in parts])
        found[2] = np.mean(growth[np.isfinite(growth)] > 0)
    decrease = np.array([one["growth_rate"] / one["abundance"] for one in parts])
    if len(parts) >= FEWEST and decrease.mean() > 0:
        errors = np.array([one["per_capita_decrease_sd"] for one in parts])
        found[:2] = np.sqrt([decrease.var(ddof=1), (errors**2).mean()]) / decrease.mean()
    return found


def _contrasts(
    parts: list[xr.Dataset], traits: pl.DataFrame, regulated: np.ndarray
) -> dict[str, np.ndarray]:
    """Of the species whose growth falls with density, less the others."""
    table = pl.DataFrame([_character(one) for one in parts])
    if "generation_length" in traits:
        table = table.with_columns(traits["generation_length"].cast(pl.Float64, strict=False))
    if "migration" in traits:
        kind = traits["migration"].cast(pl.String).str.to_lowercase()
        words = pl.when(kind.str.contains("resident|sedentary|non.?migra")).then(1.0)
        table = table.with_columns(resident=words.when(kind.str.contains("migra")).then(0.0))
    found = {}
    for column in table:
        values = column.to_numpy()
        groups = (values[np.isfinite(values) & side] for side in (regulated, ~regulated))
        test = correlations.contrast_shares if column.name == "resident" else correlations.contrast
        found[column.name] = test(*groups)
    return found


def _character(part: xr.Dataset) -> dict[str, float]:
    slopes = dict(zip(part["parameter"].values, part["coefficient"].values, strict=True))
    found = {
        name: float(part[name].mean()) for name in ("n_years", "n_populations", "abundance_cv")
    }
    for rate, stage in (("survival", "adult"), ("fecundity", "juvenile")):
        weather = [
            abs(slope) for name, slope in slopes.items() if name.startswith(f"{rate}_weather")
        ]
        found[f"{rate}_weather"] = float(np.mean(weather or np.nan))
        found |= {name: slopes[name] for name in (f"{rate}_sd", f"logit_{stage}_capture")}
    return found
