"""Weather grids and tables: their ingest, and summaries over hexagons and at sites."""
