"""Validated containers, what was known when, and distributions from quantiles."""
