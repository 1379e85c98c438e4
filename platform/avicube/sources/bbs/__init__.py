"""The North American Breeding Bird Survey, from a release as the USGS ships it."""
