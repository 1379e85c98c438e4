"""A Breeding Bird Survey with a known truth, in memory or as a release."""

from avicube.simulate.bbs.design import CONTINENTAL, BbsDesign
from avicube.simulate.bbs.release import write_bbs
from avicube.simulate.bbs.species import Species, draw_species
from avicube.simulate.bbs.survey import Survey, draw_survey

__all__ = [
    "CONTINENTAL",
    "BbsDesign",
    "Species",
    "Survey",
    "draw_species",
    "draw_survey",
    "write_bbs",
]
