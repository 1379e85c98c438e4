"""MAPS banding data with a known truth, in memory or as IBP's files."""

from avicube.simulate.maps.birds import Species, draw_species
from avicube.simulate.maps.design import MapsDesign
from avicube.simulate.maps.network import Network, draw_network
from avicube.simulate.maps.release import file_names, write_maps

__all__ = [
    "MapsDesign",
    "Network",
    "Species",
    "draw_network",
    "draw_species",
    "file_names",
    "write_maps",
]
