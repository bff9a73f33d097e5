"""The traces of a 2-D line: their numbers, their distances along it, and any map positions."""

import numpy as np
import xarray as xr

from gpuinv.jobs.survey import Survey

_AXES = {"CDP": "cdp", "Inline": "iline", "Crossline": "xline"}


class DipLine:
    """`numbers` are the traces' CDPs or line numbers, and `spacing` the gaps between them.

    Without coordinates in the file, `places` are only assumed, and no result may hold them.
    """

    def __init__(self, survey: Survey) -> None:
        down = survey.shape[0] > 1
        self.numbers = survey.lines[0 if down else 1]
        self.label = "CDP" if not survey.gridded else "Inline" if down else "Crossline"
        self.has_map, self.places = survey.has_map, survey.places.reshape(-1, 2)
        self.spacing = np.maximum(np.hypot(*np.diff(self.places, axis=0).T), 0.01)
        self.distance = np.r_[0, np.cumsum(self.spacing)]
        if not survey.has_map:
            survey.file.notes.append(
                f"no coordinates: traces are taken as {survey.spacing:g} m apart"
            )

    def coords(self, cells: np.ndarray | slice = slice(None)) -> dict[str, tuple]:
        """What names these traces in a result."""
        numbers = {_AXES[self.label]: ("trace", self.numbers[cells], {"units": "1"})}
        return numbers | (map_coords(self.places[cells]) if self.has_map else {})


def map_coords(places: np.ndarray) -> dict[str, tuple]:
    return {f"cdp_{a}": ("trace", v, {"units": "m"}) for a, v in zip("xy", places.T, strict=True)}


def heading(name: str, values: xr.DataArray) -> str:
    """A column's header in a table of the line, with its unit if it has one."""
    unit = values.attrs.get("units", "1")
    return name if unit == "1" else f"{name} ({unit})"
