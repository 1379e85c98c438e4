"""Values at sites, smoothed over space as by mgcv's `s(lon, lat, bs="gp", k=100, m=2)`."""

from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import eigh
from scipy.optimize import minimize_scalar
from scipy.sparse import csc_array, diags_array
from scipy.spatial.distance import cdist

FEWEST_PLACES = 10
_MOST_FUNCTIONS = 100
_MOST_KNOTS = 2000
_FREE = 3  # the intercept, longitude and latitude have no penalty


def smooth(lon: np.ndarray, lat: np.ndarray, values: np.ndarray) -> np.ndarray:
    """(site, column) -> the same. NaN where a site has no value or no coordinates.

    A column whose values are at too few distinct places, or along one line, is all NaN.
    """
    points, values = np.c_[lon, lat].astype(float), np.asarray(values, float)
    smoothed = np.full(values.shape, np.nan)
    known = np.isfinite(values) & np.isfinite(points).all(axis=1, keepdims=True)
    sites = np.flatnonzero(known.any(axis=1))
    points = _unwrapped(points[sites])
    if not _size(points):
        return smoothed
    basis = _basis(points)
    for column, rows in enumerate(known[sites].T):
        if size := _size(points[rows]):
            own = sites[rows], column
            smoothed[own] = _fitted(basis[rows, :size], values[own])
    return smoothed


def _unwrapped(points: np.ndarray) -> np.ndarray:
    """Longitude is cut at its widest gap, so that the date line is no edge."""
    if not len(points):
        return points
    east = np.sort(points[:, 0] % 360)
    west = east[np.diff(east, prepend=east[-1] - 360).argmax()]
    return np.c_[(points[:, 0] % 360 - west) % 360, points[:, 1]]


def _size(points: np.ndarray) -> int:
    """How many functions these sites bear. With one for each, GCV would often interpolate."""
    places = np.unique(points.round(6), axis=0)
    if len(places) < FEWEST_PLACES:
        return 0
    length, width = np.linalg.svd(places - places.mean(axis=0), compute_uv=False)
    return min(_MOST_FUNCTIONS, len(places) // 2) if width > 1e-5 * length else 0


def _basis(points: np.ndarray) -> np.ndarray:
    """The free columns, then the kernel's leading eigenvectors, scaled for a plain ridge."""
    knots = np.unique(points, axis=0)
    knots = knots[np.linspace(0, len(knots) - 1, min(len(knots), _MOST_KNOTS)).round().astype(int)]
    distance = cdist(knots, knots)
    reach = distance.max()
    leading = len(knots) - (_size(points) - _FREE), len(knots) - 1
    values, vectors = eigh(np.exp(-distance / reach), subset_by_index=leading)
    waves = np.exp(-cdist(points, knots) / reach) @ (vectors / np.sqrt(values))[:, ::-1]
    return np.c_[np.ones(len(points)), (points - points.mean(axis=0)) / points.std(axis=0), waves]


def _fitted(basis: np.ndarray, y: np.ndarray) -> np.ndarray:
    from pygam import LinearGAM

    if not np.ptp(y):
        return y
    standard = (y - y.mean()) / y.std()
    # pygam adds a small ridge of its own, which is nothing beside columns this large.
    basis = 1e3 * basis
    term = _ridge_term()(basis.shape[1], _penalty(basis, standard))
    with np.errstate(all="ignore"):  # in its summary statistics, where the fit is exact
        gam = LinearGAM(term, fit_intercept=False).fit(basis, standard)
    return y.mean() + y.std() * gam.predict(basis)


def _penalty(basis: np.ndarray, y: np.ndarray) -> float:
    """That with the least n RSS / (n - edf)^2. pygam's own search weights edf by 1.4."""
    free = np.linalg.qr(basis[:, :_FREE])[0]
    waves, y = (part - free @ (free.T @ part) for part in (basis[:, _FREE:], y))
    directions, sizes, _ = np.linalg.svd(waves, full_matrices=False)
    along = directions.T @ y
    beyond = ((y - directions @ along) ** 2).sum()

    def score(log_penalty: float) -> float:
        kept = sizes**2 / (sizes**2 + np.exp(log_penalty))
        return (beyond + (((1 - kept) * along) ** 2).sum()) / (len(y) - _FREE - kept.sum()) ** 2

    grid = 2 * np.log(sizes[0]) + np.arange(-20, 12, 0.25)
    best = min(grid, key=score)
    return float(np.exp(minimize_scalar(score, bounds=(best - 0.25, best + 0.25)).x))


@cache
def _ridge_term() -> Any:
    """One pygam term for the whole basis: a hundred `l()` terms give the same fit, slowly."""
    from pygam.terms import LinearTerm

    class Ridge(LinearTerm):
        def __init__(self, size: int, lam: float) -> None:
            self.size = size
            super().__init__(0, lam=lam)

        @property
        def n_coefs(self) -> int:
            return self.size

        def build_columns(self, X: np.ndarray, verbose: bool = False) -> Any:
            return csc_array(X)

        def build_penalties(self, verbose: bool = False) -> Any:
            return diags_array(self.lam[0] * (np.arange(self.size) >= _FREE))

    return Ridge
