"""Depth-weighted combination."""
