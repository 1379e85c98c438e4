"""Delimited text of any size, as people really save it."""
