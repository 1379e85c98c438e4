"""Plain tables of site, year and count."""
