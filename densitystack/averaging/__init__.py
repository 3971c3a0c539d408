"""The geometry of averaging distribution functions."""
