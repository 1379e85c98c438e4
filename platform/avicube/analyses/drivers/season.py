"""The season model of each cell: does survival or recruitment vary more between years?

index ~ Normal(a + b survival, error² + sd²),  log sd = g + k survival
"""

import numpy as np

from avicube.analyses.drivers.findings import multiplicity
from avicube.analyses.drivers.fitting import Fitting, Values, coverage, named, spread
from avicube.analyses.drivers.series import Series
from avicube.errors import counted
from avicube.inference.gaussian_model import Gaussian

RATES = ("recruitment", "survival")


def fit_season(series: Series, fitting: Fitting) -> Values:
    settings = fitting.settings
    if not set(RATES) <= set(series.rates):
        fitting.warnings.append("The season model needs the rates recruitment and survival.")
        return {}
    years = np.min([np.isfinite(series.index(rate)).sum(axis=1) for rate in RATES], axis=0)
    long, crashed = years >= settings.min_years, series.infinite(*RATES).any(axis=1)
    if n := (long & crashed).sum():
        fitting.warnings.append(
            f"The season model leaves out {counted(n, 'cell')} in which a count fell to or rose "
            "from zero, since the largest change there has no index."
        )
    found = {"season_years": years}
    if not (used := long & ~crashed).any():
        return found
    y = series.index(*RATES)[used]
    survival = np.broadcast_to(np.repeat([0.0, 1.0], y.shape[1] // 2), y.shape)
    whole = settings.errors == "covariance"
    share = np.average(survival, axis=1, weights=np.isfinite(y))
    model = Gaussian.of(
        y,
        survival[..., None],
        series.covariance(used, *RATES) if whole else series.variance(*RATES)[used],
        np.stack([1 - survival, survival], axis=1),
        weight=share if settings.season_prior == "log_sd" else None,
    )
    fit = fitting.gaussian("season", "", series.cells[used], model, ["log_ratio"])
    own = named("log_sd_ratio", fit["log_ratio"]) | {"season_coverage": coverage(fit["quantile"])}
    own |= {f"{rate}_variation": fit["scales"][:, i] for i, rate in enumerate(RATES)}
    found |= spread(own, used)
    return found | multiplicity("log_sd_ratio", found["log_sd_ratio_probability"])
