"""Packs planes, points and GPs into the continuation values that leaves are solved against."""

from collections.abc import Sequence

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.contracts.leaf.problem import Continuation, Program
from tasks.contracts.tables import Planes, Points
from tasks.gp.profiles import KERNELS
from tasks.gp.regression import GaussianProcess


def leading_planes(program: Program) -> int:
    """The frame that precedes a type's own planes: floor, ceiling, and the box of states."""
    return 2 + 2 * len(program.basis)


def upper(program: Program, planes: Sequence[Planes]) -> Continuation:
    """Too high a value on too large a set: solves against it give upper bounds."""
    return _pack(program, [_framed(program, p.normals, p.offsets, 0.0) for p in planes], [], [])


def lower(program: Program, points: Points) -> Continuation:
    """Mixtures of known contracts: solves against it give more contracts."""
    return _pack(program, [], [(points.states, values) for values in points.values.T], [])


def residual(program: Program, points: Points, gps: Sequence[GaussianProcess]) -> Continuation:
    """The hull of the points, plus the GP mean."""
    axis, span = np.eye(len(program.basis) + 1)[-1], float(np.ptp(program.value_box))
    frames = [(np.array([-axis, axis]), np.array([span, span]))] * len(gps)
    return _pack(program, frames, [(points.states, values) for values in points.values.T], gps)


def guarded(
    program: Program,
    planes: Sequence[Planes],
    points: Points,
    gps: Sequence[GaussianProcess],
) -> Continuation:
    """A GP of the whole value, as in store format 1: capped by the planes, on the points' hull."""
    margin = float(np.ptp(program.value_range))
    caps = []
    for table in planes:
        # The points lie inside the box and every cut, so those would only add degenerate rows.
        capping = table[~table.is_cut]
        normals, offsets = _framed(program, capping.normals, capping.offsets, margin)
        caps.append((normals[normals[:, -1] != 0], offsets[normals[:, -1] != 0]))
    return _pack(program, caps, [(points.states, np.zeros(len(points)))] * len(caps), gps)


def unguarded(program: Program, gps: Sequence[GaussianProcess]) -> Continuation:
    """The GP mean on the whole box."""
    margin = 100 * max(np.abs(gp.mean(gp.inputs)).max() for gp in gps)
    normals, offsets = _framed(program, np.zeros((0, len(program.basis) + 1)), np.zeros(0), margin)
    offsets[1] += margin
    return _pack(program, [(normals, offsets)] * len(gps), [], gps)


def _framed(
    program: Program, normals: Floats, offsets: Floats, margin: float
) -> tuple[Floats, Floats]:
    """Add the frame, with the floor `margin` below the least that any contract is worth."""
    dimension = len(program.basis)
    axes = np.eye(dimension + 1)
    frame = np.concatenate([-axes[-1:], axes[-1:], -axes[:-1], axes[:-1]])
    (least, most), (low, high) = program.value_box, program.utility_box
    limits = np.array([margin - least, most, *[-low] * dimension, *[high] * dimension])
    return np.concatenate([frame, normals]), np.concatenate([limits, offsets])


def _pack(
    program: Program,
    planes: Sequence[tuple[Floats, Floats]],
    points: Sequence[tuple[Floats, Floats]],
    gps: Sequence[GaussianProcess],
) -> Continuation:
    d, dimension = program.loadings.shape
    scales = np.array([1 / gp.covariance.length_scales for gp in gps]).reshape(-1, dimension)
    inputs = [(gp.inputs * scale, gp.weights) for gp, scale in zip(gps, scales, strict=True)]
    return Continuation(
        *_padded(planes, d, dimension + 1),
        *_padded(points, d, dimension),
        *_padded(inputs, d, dimension),
        gp_scales=scales,
        gp_mean=np.array([gp.level for gp in gps], dtype=float),
        gp_kernel=KERNELS.index(gps[0].covariance.kernel) if gps else 0,
    )


def _padded(
    tables: Sequence[tuple[Floats, Floats]], d: int, width: int
) -> tuple[Floats, Floats, Ints]:
    """Vectors and numbers by type, transposed so that the kernel's loops run along memory."""
    counts = np.array([len(numbers) for _, numbers in tables] or [0] * d)
    all_vectors, all_numbers = np.zeros((d, width, counts.max())), np.zeros((d, counts.max()))
    for r, (vectors, numbers) in enumerate(tables):
        all_vectors[r, :, : len(numbers)], all_numbers[r, : len(numbers)] = vectors.T, numbers
    return all_vectors, all_numbers, counts
