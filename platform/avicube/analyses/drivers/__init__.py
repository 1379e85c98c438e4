"""What season, weather and space have to do with the seasonal indices (docs/drivers.md)."""

from avicube.analyses import Analysis
from avicube.analyses.drivers.graph import compute
from avicube.analyses.drivers.settings import DriversSettings

ANALYSIS = Analysis(
    name="drivers",
    version=1,
    source="ebird",
    settings=DriversSettings,
    axes=("covariates",),
    compute=compute,
    files=("regions",),
    infers=True,
    also=DriversSettings.sources,
    after="seasonal",
)
