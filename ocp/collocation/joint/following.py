"""One interval of a follower whose leader is being planned too.

Every vehicle keeps a mesh of its own that stretches with its own exit, so no order of events has
to be fixed. A follower's mesh contains its leader's nodes. While nothing has moved, each of its
intervals therefore sees one polynomial of the leader, and the rear-end rows are exact. Once the
meshes slide by d against each other, the leader is expanded as p + v·d + a·d²/2; the passes
centre the meshes again until d vanishes.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from ocp.collocation import bernstein
from ocp.collocation.interval import interval
from ocp.collocation.mesh import Mesh
from ocp.collocation.model import Model, Numbers
from ocp.collocation.motion import Motion, instants, interval_of
from ocp.collocation.program import Request
from ocp.collocation.task import Task
from ocp.curve import Array


class Part(NamedTuple):
    """One vehicle's share of the NLP, as it would be posed alone."""

    task: Task
    mesh: Mesh
    guess: Motion
    numbers: Numbers
    trusted: Array
    request: Request

    @property
    def model(self) -> Model:
        return self.request.model

    @property
    def mesh_parameters(self) -> Array:
        """Those that say nothing of a leader."""
        return self.request.parameters[:, : len(Numbers._fields) + 2 * self.model.free_times]


@lru_cache(maxsize=64)
def following_terms(model: Model, ahead: Model) -> Any:
    """`Interval.terms` of the follower's variables, then the leader's, and of `coupling`'s rows."""
    sx: Any = ca.SX
    size, degree = model.position_degree + 1, ahead.position_degree
    (z, own), (lead, its) = (interval(m).position.sx_in() for m in (model, ahead))
    lead, its = sx.sym("lead", lead.numel()), sx.sym("its", its.numel())
    widths = 1, 1, 1, model.free_times, ahead.free_times, degree + 1, degree
    gap, beyond, a, slides, lead_slides, on_p, on_v = samples = [
        sx.sym("sample", size, width) for width in widths
    ]
    p, v = interval(ahead).position(lead, its)
    d = ca.mtimes(slides, z[model.order : model.states, 0])
    d -= ca.mtimes(lead_slides, lead[ahead.order : ahead.states, 0])
    limit = ca.mtimes(on_p, p) + ca.mtimes(on_v, v) * (d + beyond) + a * d * d / 2 - gap
    limit = ca.mtimes(ca.DM(bernstein.interpolation(model.scheme, size - 1)[1]), limit)
    unused = sx.zeros((len(model.monomials) - 1) * size)
    outputs = interval(model).terms(z, ca.vertcat(own, limit, unused))
    inputs = [ca.vertcat(z, lead), ca.vertcat(own, its, *map(ca.vec, samples))]
    return ca.Function("following", inputs, list(outputs), {"cse": True})


def coupling(follower: Part, leader: Part) -> tuple[Array, NDArray[np.intp]]:
    """A row of parameters for each of the follower's intervals, and the leader's interval there."""
    nodes, problem, degree = leader.mesh.nodes, follower.task.problem, leader.model.position_degree
    points = bernstein.interpolation(follower.model.scheme, follower.model.position_degree)[0]
    own = instants(follower.mesh.nodes, points)
    t = own + (problem.entry_time - leader.task.problem.entry_time)
    home, inside = interval_of(nodes, t.mean(axis=1)), np.minimum(t, nodes[-1])
    x = (inside - nodes[home, None]) / np.diff(nodes)[home, None]
    a = leader.guess.at(2, inside) * (t.mean(axis=1, keepdims=True) < nodes[-1])
    samples = [np.full_like(t, problem.standstill_gap), t - inside, a]
    for part, times in ((follower, own), (leader, t)):
        slopes = part.mesh.stretch.T * part.numbers.time
        samples += [np.interp(times, part.mesh.nodes, column) for column in slopes]
    for n in (degree, degree - 1):
        samples += list(bernstein.basis(n, x.ravel()).T.reshape(n + 1, *x.shape))
    return np.hstack([follower.mesh_parameters, leader.mesh_parameters[home], *samples]), home
