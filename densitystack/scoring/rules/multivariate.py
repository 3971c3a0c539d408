"""Scoring rules for paths: `draws` (n, d, m) are m paths of d steps, and `observed` is (n, d).

`shares` (n, m) weigh the paths, and sum to 1 in each row.
"""

import numpy as np
from scipy.spatial.distance import cdist, pdist

from densitystack.core.arrays import Floats

_CELLS_AT_ONCE = 65_536
_MANY_DRAWS = 32


def energy_score(draws: Floats, observed: Floats, shares: Floats) -> tuple[Floats, Floats]:
    """E|X - y| - E|X - X'| / 2 in the Euclidean norm, and the same with X and X' never the same path.

    >>> energy_score(np.array([[[0.0, 6], [0, 8]]]), np.array([[3.0, 4]]), np.array([[0.5, 0.5]]))
    (array([2.5]), array([0.]))
    """
    errors = draws - observed[..., None]
    miss = np.vecdot(shares, np.sqrt(np.einsum("ndm,ndm->nm", errors, errors)))
    if draws.shape[2] < _MANY_DRAWS:
        spread = _half_spreads(draws, shares)
    else:
        spread = np.array(
            [_half_spread(paths.T.copy(), each) for paths, each in zip(draws, shares, strict=True)]
        )
    distinct = 1 - (shares**2).sum(axis=1)
    return miss - spread, miss - spread / np.where(distinct > 1e-12, distinct, np.nan)


def variogram_score(draws: Floats, observed: Floats, shares: Floats, order: float) -> Floats:
    """The sum over all steps i and j of (|y_i - y_j|^p - E|X_i - X_j|^p)^2, for the order p.

    >>> variogram_score(np.array([[[0.0], [4]]]), np.array([[0.0, 1]]), np.ones((1, 1)), 0.5)
    array([2.])
    """
    # The outcome is one more path, of share -1. With steps first, every operation runs over whole planes.
    paths = np.concatenate([draws.transpose(1, 0, 2), observed.T[..., None]], axis=2)
    paths, signed = np.ascontiguousarray(paths), np.column_stack([shares, np.full(len(shares), -1.0)])
    total, room = np.zeros(len(draws)), np.empty_like(paths[1:])
    for step in range(1, len(paths)):
        gaps = np.subtract(paths[:step], paths[step], out=room[:step])
        np.abs(gaps, out=gaps)
        gaps **= order
        total += 2 * (np.einsum("dnm,nm->dn", gaps, signed) ** 2).sum(axis=0)
    return total


def _half_spreads(draws: Floats, shares: Floats) -> Floats:
    """E|X - X'| / 2 of many small ensembles, one path against all before it at a time."""
    paths, weights = np.ascontiguousarray(draws.transpose(2, 1, 0)), np.ascontiguousarray(shares.T)
    total = np.zeros(len(draws))
    for last in range(1, len(paths)):
        gaps = paths[:last] - paths[last]
        distances = np.sqrt(np.einsum("mdn,mdn->mn", gaps, gaps))
        total += weights[last] * np.einsum("mn,mn->n", distances, weights[:last])
    return total


def _half_spread(paths: Floats, shares: Floats) -> float:
    """The same for one large ensemble (m, d), in strips of the matrix of distances."""
    total, step = 0.0, max(_CELLS_AT_ONCE // len(paths), 1)
    is_equal = (shares == shares[0]).all()
    for start in range(0, len(paths), step):
        strip, strip_shares = paths[start : start + step], shares[start : start + step]
        if is_equal:
            total += strip_shares[0] ** 2 * pdist(strip).sum()
        else:
            total += np.einsum("ij,j->i", cdist(strip, strip), strip_shares) @ strip_shares / 2
        if start:
            total += np.einsum("ij,j->i", cdist(strip, paths[:start]), shares[:start]) @ strip_shares
    return total
