"""SEG-Y gathers, sorted by the place that they image whatever their offsets or angles are."""

from typing import Any

import numpy as np
from segyio import TraceField

from gpuinv._errors import InputError
from gpuinv.io.segy import SegyFile
from gpuinv.io.segy_geometry import MEMBER, gather_kind, infer_geometry
from gpuinv.io.text import PathLike


class GatherFile(SegyFile):
    """A grid of gathers that passes for a stacked file: `index` holds one trace of each.

    `members` is (iline, xline, member) trace numbers, padded with -1. `values` is each trace's
    offset in metres or angle in degrees, as `kind` says, and `signed` what its header holds.
    """

    def __init__(self, path: PathLike, *, gather: str | None = None, **options: Any) -> None:
        options["grid"] = False
        super().__init__(path, **options)
        located = {key: options.get(key) for key in ("iline_byte", "xline_byte", "offset_byte")}
        self.signed = self.headers.chosen(
            "offset_byte", located["offset_byte"] or int(TraceField.offset)
        )
        values = np.abs(self.signed)
        if not np.ptp(values):
            raise InputError(
                f"{self.path}: all its traces have the offset or angle {values[0]}. If it holds "
                "gathers, set offset_byte; list partial stacks under [[stacks]] instead."
            )
        geometry = infer_geometry(self.headers, self.xy, self.notes, gather=MEMBER, **located)
        if geometry.index.ndim < 3 or geometry.index.shape[2] < 2:
            raise InputError(
                f"{self.path}: its headers do not group its traces into gathers by line number or "
                "CDP. Check it with 'gpuinv info', and set iline_byte and xline_byte."
            )
        text = "" if located["offset_byte"] else self.layout.text
        self.kind = gather or gather_kind(values, text, self.notes)
        self.values = (values * (self.metres if self.kind == "offset" else 1)).astype(np.float32)
        self.members, self.axes = geometry.index, {n: geometry.axes[n] for n in ("iline", "xline")}
        live = (self.members >= 0) & ~self.dead[self.members]
        self.index = np.take_along_axis(self.members, live.argmax(axis=2)[..., None], 2)[..., 0]
        self.kept = np.sort(self.index[self.index >= 0])
