"""eBird: the Basic Dataset with its sampling file, and the Reference Dataset."""
