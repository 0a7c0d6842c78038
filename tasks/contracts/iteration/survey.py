"""Planes and points away from the contract's paths.

The payoff needs none of them, but users ask for values and policies that its contract never meets.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.contracts.bounds import domain
from tasks.contracts.bounds.entries import Found, points_from
from tasks.contracts.bounds.exploration import Targets, planes_at
from tasks.contracts.form.tables import Tables
from tasks.contracts.iteration.state import (
    Aim,
    ContractJob,
    after,
    leaf_solver,
    periods_with_nodes,
)
from tasks.contracts.leaf import queries
from tasks.contracts.leaf.futures import pack
from tasks.contracts.leaf.solver import LeafSolver
from tasks.contracts.learning.slopes import FURTHEST

LEAVES = 40  # for each bound in one survey, inside the feasible set and as many at its edge
FEW_NODES = 20  # a model with more nodes is not surveyed
RADIUS = 10.0  # how far the prices may go to deliver a state


def is_due(job: ContractJob) -> bool:
    return 0 < job.model.node_count <= FEW_NODES and not job.model.is_crowded


def survey(job: ContractJob, tables: Sequence[Tables], aim: Aim) -> Found:
    economy, solver, rng = job.model, leaf_solver(job, aim.heeded).hasty(), job.random("survey")
    reached, found = np.flatnonzero(economy.nodes.is_reached), [Found.none(job.model)]
    shares = economy.program.dimensions[economy.program.spaces[reached]] ** 2.0
    drawn = np.sort(rng.choice(reached, LEAVES, p=shares / shares.sum()))
    for period in periods_with_nodes(economy):
        points, later = tables[period].points, after(economy, tables, period)
        spaces = economy.program.spaces
        if len(nodes := drawn[np.isin(spaces[drawn], spaces[points.nodes])]):
            is_near = np.abs(points.states).max(axis=1) <= FURTHEST * economy.program.lifetime
            points = points[is_near | ~np.isin(spaces[points.nodes], spaces[points.nodes[is_near]])]
            states = domain.sample_states(economy, points, nodes, rng)
            found.append(_inside(solver, later, nodes, states))
            if domain.has_near_edges(economy):
                normals = domain.edge_normals(solver, points, later.points, nodes, rng)
                found.append(domain.reach_along(solver, later, nodes, normals))
    every = Found.join(found)
    return replace(every, planes=replace(every.planes, used=0 * every.planes.used))


def _inside(solver: LeafSolver, later: Tables, nodes: Ints, states: Floats) -> Found:
    economy, radii = solver.economy, np.full(states.shape, RADIUS)
    normals = np.column_stack([0 * states, np.ones(len(nodes))])
    asked = queries.delivering(economy, nodes, normals, states, radii)
    menus = solver.attempt(pack(solver.program, points=later.points), asked, economy.most_blocks)
    points = points_from(economy, nodes, menus.row_price, menus)
    normals, kept = queries.normals_of(menus.row_price), menus.solved
    at = Targets(
        nodes, normals, states, np.full(len(nodes), 0.1), queries.no_guesses(economy, len(nodes))
    )
    future = pack(solver.program, planes=later.planes)
    above = Found.of_planes(economy, *planes_at(solver, future, at[kept], 0))
    return Found.join([Found.of_points(economy, points, menus), above])
