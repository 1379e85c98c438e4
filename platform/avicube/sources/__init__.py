"""Readers for the files that surveys publish."""
