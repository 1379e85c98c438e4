"""Recipes, clusters, and running analyses into the cube."""
