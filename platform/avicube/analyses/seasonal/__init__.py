"""Population, recruitment and survival indices from eBird (docs/seasonal.md)."""

from avicube.analyses import Analysis
from avicube.analyses.seasonal.graph import compute
from avicube.analyses.seasonal.settings import SeasonalSettings

ANALYSIS = Analysis(
    name="seasonal",
    version=1,
    source="ebird",
    settings=SeasonalSettings,
    axes=("windows", "rates", "resolution", "microcell_resolution"),
    compute=compute,
)
