"""The model's grid with its absorbing layers, and points placed on it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

SECOND_DERIVATIVE = {
    4: (-5 / 2, 4 / 3, -1 / 12),
    8: (-205 / 72, 8 / 5, -1 / 5, 8 / 315, -1 / 560),
}
# Least-squares fits to the roots of those, so that the two agree on the shortest waves too.
FIRST_DERIVATIVE = {
    4: (0.6900519, -0.09503774),
    8: (0.85198727, -0.25802067, 0.06793681, -0.00993967),
}
LANES = 16  # the last axis is a whole number of these, for the vector kernel
FOOTPRINT = 8  # nodes along each axis that one point touches
MARGIN = FOOTPRINT // 2  # plain cells between the model and a layer, so no point touches one

_KAISER = 6.31  # Hicks (2002): accurate to half the Nyquist wavenumber
_LEAK = 0.02  # the layers' frequency shift in cell crossings; it stops slow drift
# Set from the discrete layer's reflection of plane waves.
_GRAZING, _SELF_REFLECTION = 4.15, 0.36


class Layer(NamedTuple):
    """One axis's absorbing filters, at every node of that axis.

    y = x / s is y = x + memory, with memory = a memory + b x. The `half` pair acts midway to the
    next node. y = s x is y = x + damping * memory, with memory = leak * (memory + x).
    """

    a: np.ndarray
    b: np.ndarray
    a_half: np.ndarray
    b_half: np.ndarray
    damping: np.ndarray
    leak: np.ndarray


class Points(NamedTuple):
    """(shot, point, axis) first nodes, and (shot, point, axis, FOOTPRINT) weights from there."""

    corner: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True)
class Grid:
    """`widths` is each axis's layer in cells, and `strengths` its peak damping in v / h.

    Anisotropy dies away over `fade` more cells between the model and the layers.
    """

    model: tuple[int, ...]
    spacing: tuple[float, ...]
    order: int
    free_surface: bool
    widths: tuple[int, ...]
    strengths: tuple[float, ...]
    fade: int = 0

    @classmethod
    def around(
        cls,
        model: tuple[int, ...],
        spacing: tuple[float, ...],
        order: int,
        free_surface: bool,
        reach: np.ndarray,
        wavelength: float,
    ) -> "Grid":
        """A grid for sources and receivers up to `reach` metres apart along each axis.

        A wave that runs far along an edge meets its layer at a grazing angle, where absorption
        falls with the cosine, so such a layer must be strong. But a layer also reflects by itself,
        as its strength times the wavelength over its width squared. Each is the thinnest that
        keeps both under 1 %.
        """
        widths, strengths = [], []
        paths = np.r_[reach[:-1], max(reach[-1], spacing[-1] * model[-1])]
        for axis, step in enumerate(spacing):
            along = 25 * float(np.ceil(np.linalg.norm(np.delete(paths, axis)) / step / 25))
            for width in range(LANES, 9 * LANES, LANES):
                strength = max(_GRAZING * along / (width * (width + MARGIN)), 24 / width)
                if strength * max(wavelength / step, 17) / width**2 <= _SELF_REFLECTION:
                    break
            widths.append(width)
            strengths.append(strength)
        return cls(model, spacing, order, free_surface, tuple(widths), tuple(strengths))

    @property
    def padding(self) -> tuple[tuple[int, int], ...]:
        pads = [(width + MARGIN + self.fade,) * 2 for width in self.widths]
        top = 0 if self.free_surface else pads[-1][0]
        pads[-1] = (top, pads[-1][1] + -(top + self.model[-1] + pads[-1][1]) % LANES)
        return tuple(pads)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(size + sum(pad) for size, pad in zip(self.model, self.padding, strict=True))

    @property
    def inside(self) -> tuple[slice, ...]:
        return tuple(slice(p[0], p[0] + n) for n, p in zip(self.model, self.padding, strict=True))

    def stencil(self, axis: int) -> tuple[float, ...]:
        """The second derivative's weights, from the centre outwards."""
        return tuple(weight / self.spacing[axis] ** 2 for weight in SECOND_DERIVATIVE[self.order])

    def largest_eigenvalue(self) -> float:
        """Of minus the Laplacian. A step is stable while (v dt)^2 times this is under 4."""
        stencils = np.abs([self.stencil(axis) for axis in range(len(self.model))])
        return float(2 * stencils.sum() - stencils[:, 0].sum())

    def layer(self, axis: int, courant: float) -> Layer:
        """The filters for a step in which the fastest wave travels `courant` metres."""
        size, width, rate = self.shape[axis], self.widths[axis], courant / self.spacing[axis]
        top = not (self.free_surface and axis == len(self.model) - 1)

        def damping(nodes: np.ndarray) -> np.ndarray:
            depth = np.maximum((width - 1 - nodes) * top, nodes - (size - width)) / (width - 1)
            return rate * self.strengths[axis] * np.maximum(depth, 0) ** 2 * (nodes <= size - 1)

        whole, half = damping(np.arange(size)), damping(np.arange(size) + 0.5)
        a, a_half = (1 / (1 + _LEAK * rate + d) for d in (whole, half))
        leak = np.full(size, 1 / (1 + _LEAK * rate))
        parts = (a, -whole * a, a_half, -half * a_half, whole, leak)
        return Layer(*(part.astype(np.float32) for part in parts))

    def place(self, points: np.ndarray) -> Points:
        """Kaiser-windowed sinc weights for (shot, point, axis) positions in metres."""
        cells = points / self.spacing
        cells = np.where(np.abs(cells - cells.round()) < 1e-5, cells.round(), cells)
        corner = np.floor(cells).astype(np.int32) - (MARGIN - 1)
        if self.free_surface:
            corner[..., -1] = np.maximum(corner[..., -1], 0)
        nodes = corner[..., None] + np.arange(FOOTPRINT)
        weights = windowed_sinc(nodes - cells[..., None])
        if self.free_surface:  # the point's image above the surface has the opposite sign
            weights[..., -1, :] -= windowed_sinc(nodes[..., -1, :] + cells[..., -1, None])
        corner += np.array([pad[0] for pad in self.padding], np.int32)
        return Points(corner, weights.astype(np.float32))


def windowed_sinc(distance: np.ndarray) -> np.ndarray:
    window = np.i0(_KAISER * np.sqrt(np.maximum(1 - (distance / MARGIN) ** 2, 0))) / np.i0(_KAISER)
    between = (distance != distance.round()) & (np.abs(distance) < MARGIN)
    return np.where(between, np.sinc(distance) * window, distance == 0)
