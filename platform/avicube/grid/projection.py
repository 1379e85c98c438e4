"""Snyder's (1992) equal-area map between the sphere and the icosahedron.

The 20 faces pair into 10 rhombi, the quads. A place on the icosahedron is a quad and two
coordinates (x, y) from 0 to 1, on axes 120 degrees apart. With vertices named N, S, U0-U4 (the
ring next to N) and L0-L4 (the ring next to S), the corners are:

    quad     (0, 0)   (1, 0)   (1, 1)   (0, 1)
    k        Uk       Lk       Uk+1     N
    5 + k    Lk       S        Lk+1     Uk+1

Each face is cut into three sectors, from its centre to an edge. All 60 are congruent, so one
closed formula serves them all. Nothing here calls BLAS, whose rounding depends on the batch.
"""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

# DGGRID's default. Its latitude, 58.28252559, is this one rounded: each pole halves an edge.
_N_LON, _N_LAT = 11.25, np.degrees(np.arctan((1 + np.sqrt(5)) / 2))

# The arc m runs from the centre of a face to the middle of an edge.
_COS_M = np.cos(np.pi / 5) / np.sin(np.pi / 3)
_TAN2_M = 1 / _COS_M**2 - 1
_HALF_SECTOR_AREA = 4 * np.pi / 120


def unit_vectors(lon: Floats, lat: Floats) -> Floats:
    """Degrees -> (3, ...)."""
    lon, lat = np.radians(lon), np.radians(lat)
    radius = np.cos(lat)
    return np.array([radius * np.cos(lon), radius * np.sin(lon), np.sin(lat)])


def _unit(vector: Floats) -> Floats:
    return vector / np.linalg.norm(vector)


def _faces() -> tuple[Floats, Floats]:
    """Corners of face 2 * quad + (y > x): (face, corner, 3) in space, (face, corner, 2) flat."""
    top = unit_vectors(np.array(_N_LON), np.array(_N_LAT))
    north = _unit(np.array([0, 0, 1]) - top[2] * top)
    west = np.cross(top, north)
    turns = np.radians(72 * np.arange(6))[:, None]

    def ring(turn: Floats, height: int) -> Floats:
        return (height * top + 2 * (np.cos(turn) * north + np.sin(turn) * west)) / np.sqrt(5)

    upper, lower = ring(turns, 1), ring(turns + np.pi / 5, -1)
    quads = [(upper[k], lower[k], upper[k + 1], top) for k in range(5)]
    quads += [(lower[k], -top, lower[k + 1], upper[k + 1]) for k in range(5)]
    halves = [[0, 1, 2], [0, 2, 3]]
    flat = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]])
    return np.array(quads)[:, halves].reshape(20, 3, 3), np.tile(flat[halves], (10, 1, 1))


def _sectors(solid: Floats, flat: Floats) -> tuple[Floats, Floats]:
    """Frames of sector 3 * face + opposite corner: (3, 3, sector) in space, (3, 2, sector) flat.

    A frame is the face's centre, the way out to the middle of the edge, and the way along it.
    """
    frames, flat_frames = [], []
    for face in range(20):
        centre, flat_centre = _unit(solid[face].sum(axis=0)), flat[face].mean(axis=0)
        for corner in range(3):
            ends = [(corner + 1) % 3, (corner + 2) % 3]
            along = _unit(solid[face, ends[1]] - solid[face, ends[0]])
            frames.append([centre, np.cross(along, centre), along])
            start, end = flat[face, ends]
            flat_frames.append([flat_centre, (start + end) / 2 - flat_centre, (end - start) / 2])
    return np.stack(frames, axis=-1), np.stack(flat_frames, axis=-1)


_FRAMES, _FLAT_FRAMES = _sectors(*_faces())
_FACE_CENTRES = _FRAMES[0, :, ::3].T
_OUTWARDS = _FRAMES[1].reshape(3, 20, 3).transpose(2, 0, 1).copy()  # (corner, 3, face)


def _dot(a: Floats, b: Floats) -> Floats:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def _largest_of_three(a: Floats, b: Floats, c: Floats) -> Ints:
    return np.where(c > np.maximum(a, b), 2, b > a).astype(np.int64, copy=False)


def _sector_of(point: Floats) -> Ints:
    face = np.zeros(point.shape[1], np.int64)
    best = _dot(_FACE_CENTRES[0], point)
    for other in range(1, 20):
        nearness = _dot(_FACE_CENTRES[other], point)
        np.maximum(face, other * (nearness > best), out=face)
        np.maximum(best, nearness, out=best)
    outwards = _OUTWARDS.take(face, axis=-1)
    return 3 * face + _largest_of_three(*(_dot(way, point) for way in outwards))


def _chord_to_edge(cos_azimuth: Floats) -> Floats:
    """Chord from the face's centre to its edge, at an azimuth from the edge's middle."""
    return np.sqrt(2 - 2 * cos_azimuth / np.sqrt(cos_azimuth**2 + _TAN2_M))


def project(lon: Floats, lat: Floats) -> tuple[Ints, Floats, Floats]:
    """Degrees on the sphere -> (quad, x, y)."""
    point = unit_vectors(lon, lat)
    sector = _sector_of(point)
    up, out, along = (_dot(axis, point) for axis in _FRAMES.take(sector, axis=-1))
    azimuth = np.arctan2(along, out)
    # The ray through the point cuts off the same share of the sector on both surfaces.
    share = (azimuth - np.arcsin(_COS_M * np.sin(azimuth))) / _HALF_SECTOR_AREA
    # Chords, not arccos(up), which loses half its digits near the centre.
    reach = np.sqrt(out**2 + along**2 + (1 - up) ** 2) / _chord_to_edge(np.cos(azimuth))
    centre, flat_out, flat_along = _FLAT_FRAMES.take(sector, axis=-1)
    x, y = centre + reach * (flat_out + share * flat_along)
    return sector // 6, x, y


def unproject(quad: Ints, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """(quad, x, y) -> degrees on the sphere."""
    half = y > x
    weights = np.where(half, [1 - y, x, y - x], [1 - x, x - y, y])
    corner = _largest_of_three(*-weights)
    least, start, end = np.take_along_axis(weights, (corner + np.arange(3)[:, None]) % 3, axis=0)
    reach = (start - least) + (end - least)
    area = _HALF_SECTOR_AREA * (end - start) / np.where(reach > 0, reach, 1)
    azimuth = np.arctan2(np.sin(area), np.cos(area) - _COS_M)
    cos_azimuth = np.cos(azimuth)
    chord = reach * _chord_to_edge(cos_azimuth)
    sideways = chord * np.sqrt(1 - chord**2 / 4)
    up, out, along = _FRAMES.take(6 * quad + 3 * half + corner, axis=-1)
    p = (1 - chord**2 / 2) * up + sideways * (cos_azimuth * out + np.sin(azimuth) * along)
    lon, lat = np.arctan2(p[1], p[0]), np.arctan2(p[2], np.sqrt(p[0] ** 2 + p[1] ** 2))
    return np.degrees(lon), np.degrees(lat)
