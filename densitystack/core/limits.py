"""Limits on the size of input, set well above any real hub's."""

from densitystack.core.errors import InputError

LIMITS = {
    "rows": 200_000_000,
    "columns": 10_000,
    "models": 2_000,
    "values in one forecast": 100_000,
    "quantile levels": 2_000,
    "distinct sets of output_type_id": 100_000,
    "decompressed bytes in one file": 4 * 2**30,
    "decompressed bytes for each stored byte": 500,
    "bytes in a saved fit or settings file": 256 * 2**20,
    "cells in one array": 500_000_000,
    "characters in a formula": 100_000,
    "formula terms": 100,
    "spline basis functions": 500,
    "coefficients": 10_000,
    "grid points": 10_000,
    "focal points": 100,
    "characters in a method": 1_000,
    "bootstrap resamples": 100_000,
    "thresholds": 1_000,
    "groups in a calibration": 200_000,
    "periods in a training window": 5_000,
}


def check_limit(what: str, count: float, source: str = "The input") -> None:
    if count > LIMITS[what]:
        raise InputError(
            f"{source} has too many {what}: {int(count):,}, where the limit is {LIMITS[what]:,}. "
            "Check it for a mistake, or split the job."
        )
