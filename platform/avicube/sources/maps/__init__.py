"""MAPS banding, effort and station files."""
