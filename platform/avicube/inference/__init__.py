"""One engine for every NumPyro model (docs/inference.md). Only `settings` loads without JAX."""
