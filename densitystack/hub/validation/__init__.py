"""Whether a hub would accept a submission."""
