"""Density stacking: mixture weights that are learned functions of covariates."""
