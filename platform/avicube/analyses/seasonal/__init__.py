"""Population, recruitment and survival indices from eBird (docs/seasonal.md)."""

from avicube.analyses import Analysis
from avicube.analyses._ebird.settings import SeasonalSettings
from avicube.analyses.seasonal.graph import compute

ANALYSIS = Analysis(
    name="seasonal",
    version=2,
    source="ebird",
    settings=SeasonalSettings,
    axes=("windows", "rates", "resolution", "microcell_resolution"),
    compute=compute,
)
