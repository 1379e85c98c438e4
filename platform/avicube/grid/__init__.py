"""The ISEA3H grid of equal-area hexagons, with DGGRID's orientation and cell numbers (SEQNUM)."""

from avicube.grid.cells import cell_of, centres, n_cells, neighbours, parent_of, polygons
from avicube.grid.checks import MAX_RESOLUTION

__all__ = ["MAX_RESOLUTION", "cell_of", "centres", "n_cells", "neighbours", "parent_of", "polygons"]
