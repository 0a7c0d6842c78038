"""Packs planes, points, slopes and GPs into the futures that leaves are solved against."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.contracts.form.program import Program
from tasks.contracts.form.tables import Planes, Points, Slopes
from tasks.contracts.leaf.frontiers import frontiers_of
from tasks.contracts.leaf.problem import Future, GPArrays, PlaneArrays, PointArrays, SlopeArrays
from tasks.gp.profiles import KERNELS, MATERN_32
from tasks.gp.regression import GaussianProcess

# Of a node's metric, as a share of its trace: a price on which no state depends still counts a bit.
RIDGE = 1e-3


@dataclass(frozen=True)
class Packed:
    future: Future
    order: Ints  # the row in its table of each entry that a leaf may link to


def pack(
    program: Program,
    *,
    planes: Planes | None = None,
    points: Points | None = None,
    slopes: Slopes | None = None,
    gps: Mapping[int, GaussianProcess] | None = None,
    kernel: str = KERNELS[MATERN_32],
) -> Packed:
    """`gps` are by node, and `kernel` is the local GP's. Without any part, nothing follows."""
    by_planes, plane_order = _planes(program, planes)
    by_points, point_order = _points(program, points)
    known = Slopes.none(program) if slopes is None else slopes
    by_slopes = _slopes(program, known, KERNELS.index(kernel))
    order = next((own for own in (point_order, plane_order) if len(own)), None)
    frontiers = frontiers_of(program, by_planes, by_points)
    future = Future(by_planes, by_points, frontiers, by_slopes, _gps(program, gps or {}))
    return Packed(future, np.zeros(1, dtype=np.int64) if order is None else order)


def metrics(nodes: Ints, responses: Floats, masses: Floats, count: int) -> Floats:
    """(count, K, K): for each node, a matrix M with |M dp|^2 near dp . H dp / trace(H).

    That is how much is lost between two entries whose prices are dp apart, up to a factor.
    """
    width, traces = responses.shape[1], np.einsum("nii->n", responses)
    weights = np.where(traces > 0, masses + 1e-300, 0) / np.maximum(traces, 1e-300)
    weights /= np.maximum(np.bincount(nodes, weights * traces, count), 1e-300)[nodes]
    means = np.zeros((count, width, width))
    np.add.at(means, nodes, weights[:, None, None] * responses)
    sizes, axes = np.linalg.eigh(means)
    # The symmetric root, since the kernel reads only the leading rows of a smaller state.
    return np.asarray((axes * np.sqrt(sizes.clip(0) + RIDGE)[:, None]) @ axes.transpose(0, 2, 1))


def _grouped(groups: Ints, count: int) -> tuple[Ints, Ints]:
    order = np.argsort(groups, kind="stable")
    return np.searchsorted(groups[order], np.arange(count + 1)), order


def _by_columns(rows: Floats) -> Floats:
    """So that the kernel's loops over entries run along memory."""
    return np.array(rows.T, order="C")


def _planes(program: Program, given: Planes | None) -> tuple[PlaneArrays, Ints]:
    planes = Planes.none(program) if given is None else given
    first, order = _grouped(planes.nodes, len(program.spaces))
    normals = _by_columns(planes.normals[order])
    return PlaneArrays(first, normals, planes.offsets[order], given is not None), order


def _points(program: Program, given: Points | None) -> tuple[PointArrays, Ints]:
    points = Points.none(program) if given is None else given
    first, order = _grouped(program.spaces[points.nodes], len(program.dimensions))
    corners = np.column_stack([points.states[order], np.ones(len(order))])
    costs = _by_columns(-points.values[order])
    return PointArrays(first, _by_columns(corners), costs, given is not None), order


def _slopes(program: Program, slopes: Slopes, kernel: int) -> SlopeArrays:
    first, order = _grouped(slopes.nodes, len(program.spaces))
    own = slopes[order]
    first_node, last_node = own.nodes[[0, -1]].tolist() if len(own) else (0, -1)
    nodes = own.nodes - first_node
    by_node = metrics(nodes, own.responses, own.masses, last_node - first_node + 1)
    places = _by_columns(np.einsum("nij,nj->ni", by_node[nodes], own.prices))
    parts = own.prices, own.states, own.values, own.responses
    return SlopeArrays(first, places, by_node, first_node, *parts, kernel)


def _gps(program: Program, gps: Mapping[int, GaussianProcess]) -> GPArrays:
    """Their nodes follow each other."""
    width, own = program.loadings.shape[2], [gps[node] for node in sorted(gps)]
    nodes = np.repeat(sorted(gps), [len(gp.inputs) for gp in own])
    scales = np.array([1 / gp.covariance.length_scales for gp in own]).reshape(-1, width)
    inputs = [gp.inputs * scale for gp, scale in zip(own, scales, strict=True)]
    return GPArrays(
        first=np.searchsorted(nodes, np.arange(len(program.spaces) + 1)),
        inputs=_by_columns(np.concatenate([np.zeros((0, width)), *inputs])),
        weights=np.concatenate([np.zeros(0), *(gp.weights for gp in own)]),
        scales=scales,
        levels=np.array([gp.level for gp in own], dtype=float),
        first_node=min(gps, default=0),
        kernel=KERNELS.index(own[0].covariance.kernel) if own else 0,
    )
