"""One horizon's normal equations, with its surface's own unknowns taken out."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from gpuinv.backend import pieces
from gpuinv.methods.drilling.basis import Basis
from gpuinv.methods.drilling.medium import Medium
from gpuinv.methods.drilling.reflectors import Rays, Reflector, time_rows

_RAYS_AT_ONCE = 500
_OUTLIER = 3.0  # standard deviations, beyond which a pick's weight falls


class Eliminated(NamedTuple):
    """A reflector's coefficients, once they are eliminated.

    Their step is `alone` - `coupling` @ (the medium's step); `factor` is their precision's.
    """

    alone: np.ndarray
    coupling: np.ndarray
    factor: np.ndarray


class Evidence(NamedTuple):
    """What the equations are made of. `top` is the well's: see `Solver.top`."""

    reflector: Reflector
    rays: Rays
    residual: np.ndarray
    noise: float
    smoothness: float
    top: tuple[np.ndarray, ...]
    top_std: float


def eliminate(
    basis: Basis, medium: Medium, horizon: Evidence
) -> tuple[np.ndarray, np.ndarray, Eliminated, float]:
    """A horizon's precision and pull on the medium; its surface, and how much of it is fixed."""
    reflector, rays, residual, noise, smoothness, top, top_std = horizon
    weight = 1 / noise / np.maximum(np.abs(residual) / (_OUTLIER * noise), 1) ** 1.5
    parts = (
        Rays(*own) for own in zip(*(pieces.split(a, _RAYS_AT_ONCE) for a in rays), strict=True)
    )
    system = [
        residual,
        reflector.surfaces.design(rays.bounce) * rays.sinking[:, None],
        np.vstack([time_rows(basis, medium, part) for part in parts]),
    ]
    if top:
        system = [np.concatenate(pair) for pair in zip(system, top, strict=True)]
        weight = np.append(weight, 1 / top_std)
    data, design, rows = ((a.T * weight).T for a in system)
    del system
    stiffness = smoothness * reflector.surfaces.stiffness
    factor = linalg.cholesky(design.T @ design + stiffness)
    own = np.column_stack([design.T @ data - stiffness @ reflector.coefficients, design.T @ rows])
    own = linalg.solve_triangular(factor, own, "T")
    precision = rows.T @ rows - own[:, 1:].T @ own[:, 1:]
    pull = rows.T @ data - own[:, 1:].T @ own[:, 0]
    own = linalg.solve_triangular(factor, own)
    freedom = len(factor) - np.trace(linalg.cho_solve((factor, False), stiffness))
    return precision, pull, Eliminated(own[:, 0], own[:, 1:], factor), float(freedom)
