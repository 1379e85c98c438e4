"""Raw-format files written from a known demography."""

from avicube.simulate.folder import write_simulation

__all__ = ["write_simulation"]
