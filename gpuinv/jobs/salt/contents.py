"""What a salt report shows, and in what words."""

from typing import Any

import numpy as np
import xarray as xr

from gpuinv.jobs.scores import table
from gpuinv.methods.salt_shapes import Realisations
from gpuinv.report import salt as figures
from gpuinv.report.html import Section

_RANKED = {
    "error": "the Euclidean map",
    "amplitude": "the image's RMS amplitude",
    "procrustes": "the Procrustes map",
}
_REGIONS = {"": "directly under the salt", "deep_": "at all depths under the salt's centre"}
METRICS = {
    "salt_bodies": "Bodies of salt",
    "fractal_dimension": "Box-counting dimension of the salt's boundaries",
    "dimension_error": "The furthest that a realisation's fractal dimension is from the salt's",
} | {
    f"{region}{name}_rank_correlation": f"Spearman's, of {what} and the true error, {where}"
    for region, where in _REGIONS.items()
    for name, what in _RANKED.items()
}
_BODY_COLUMNS = {
    "cells": ("Cells", "{:.0f}", 1),
    "fractal_dimension": ("Fractal dimension", "{:.2f}", 1),
}


def sections(
    result: xr.Dataset,
    shapes: Realisations,
    shares: list[np.ndarray],
    below: np.ndarray,
    error: np.ndarray | None,
    bodies: list[dict[str, Any]],
) -> list[Section]:
    """`shares` are the representatives' salt, and `below` is what lies clear under it."""
    view = figures.View(shapes.salt)
    return [
        Section(
            "Uncertainty of the image",
            "The Euclidean map is high where reflectors move or change with the salt: their depth "
            "is in doubt. It also follows their brightness, so a dim zone is not a safe one. The "
            "Procrustes map is high where their shape changes: a structure there "
            "may not exist. Both are relative, and their colours are scaled under the salt, whose "
            "boundary is the line. They cover the salt's shape alone.",
            [figures.maps(view, result, below, error)],
        ),
        Section(
            "Salt and its buffer",
            "The boundary may move anywhere within the buffer. By default that is wider where the "
            "sources light it less.",
            [figures.buffer(view, result)],
            table(bodies, _BODY_COLUMNS, first="Body"),
        ),
        Section(
            "Realisations",
            f"{len(shares)} of {result.sizes['realisation']} were migrated, each for its cluster. "
            "They are clustered by their vertical travel times.",
            [figures.realisations(view, result, shares), figures.clusters(view, result)],
        ),
    ]
