"""The volume that a front does not yet dominate, as weighted nodes on rays from the reference."""

from typing import NamedTuple

import numpy as np

from bpbopt.spaces.arrays import Floats

_RAYS_PER_OBJECTIVE, _MOST_RAYS = 32, 128
#: The edges of the shells beyond the front, each of which has one node on every ray.
_EDGES = np.array([0, 0.004, 0.015, 0.045, 0.11, 0.25, 0.6])
#: What an objective's best value is worth by itself, whatever the others are. It finds the ends.
_WORTH_OF_AN_END = 0.05
#: Near a point of the front means among this share of all rays.
_SHARE_NEAR = 0.3


class Frontier(NamedTuple):
    #: Gains. −∞ stands for any gain at all.
    nodes: Floats
    volumes: Floats


def rays(count: int, objectives: int, rng: np.random.Generator) -> Floats:
    """Unit vectors, evenly spread for two objectives and uniformly random for more."""
    if objectives == 2:
        angles = (np.arange(count) + rng.uniform(0.01, 0.99, count)) * (np.pi / 2 / count)
        return np.column_stack([np.cos(angles), np.sin(angles)])
    vectors = np.abs(rng.standard_normal((count, objectives))) + 1e-6
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def reaches(front: Floats, directions: Floats) -> Floats:
    """How far along each ray each point of the front dominates."""
    return (front[None] / directions[:, None]).min(axis=2)


def frontier(front: Floats, near: Floats | None, rng: np.random.Generator) -> Frontier:
    """`front` holds gains. With `near`, only the part around that point of it."""
    objectives = front.shape[1]
    count = min(_RAYS_PER_OBJECTIVE * objectives, _MOST_RAYS)
    directions = rays(count if near is None else int(count / _SHARE_NEAR), objectives, rng)
    ends = np.arange(objectives)
    if near is not None:
        directions = directions[(directions @ near).argsort(kind="stable")[-count:]]
        ends = (near >= front.max(axis=0)).nonzero()[0]
    edges = reaches(front, directions).max(axis=1).clip(0)[:, None] + _EDGES
    middles = (edges[:, 1:] + edges[:, :-1]) / 2
    nodes = [(middles[:, :, None] * directions[:, None]).reshape(-1, objectives)]
    # On this scale the volume that the front dominates is 1.
    volumes = [np.diff(edges**objectives).ravel() / max((edges[:, 0] ** objectives).sum(), 1e-9)]
    for end in ends:
        nodes.append(np.full((len(_EDGES) - 1, objectives), -np.inf))
        nodes[-1][:, end] = front[:, end].max() + (_EDGES[1:] + _EDGES[:-1]) / 2
        volumes.append(_WORTH_OF_AN_END * np.diff(_EDGES))
    return Frontier(np.concatenate(nodes), np.concatenate(volumes))
