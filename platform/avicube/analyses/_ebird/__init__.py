"""Snapshots of eBird counts by place, window and year, which two analyses make."""
