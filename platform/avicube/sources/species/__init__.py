"""One species list for all sources."""
