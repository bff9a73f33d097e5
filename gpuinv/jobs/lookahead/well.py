"""The well being drilled: its path in the model, and its data down to the bit."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import xarray as xr

from gpuinv._errors import InputError, warn
from gpuinv.io.checkshot import read_checkshot
from gpuinv.io.deviation import read_deviation
from gpuinv.io.logs import read_well
from gpuinv.io.readings import read_readings
from gpuinv.io.table import NoRowsError
from gpuinv.jobs.gridded.earth import Earth
from gpuinv.jobs.gridded.horizons import map_position
from gpuinv.jobs.lookahead.settings import Job
from gpuinv.jobs.settings import TextFile, reading
from gpuinv.methods.drilling.borehole import Borehole, series
from gpuinv.methods.timedepth import well_path
from gpuinv.physics.pressure import GRAVITY

Series = tuple[np.ndarray, np.ndarray]
_STEP, _TALLEST_RIG = 5.0, 70.0  # m


@contextmanager
def _perhaps_empty(file: TextFile, allowed: bool = True) -> Iterator[None]:
    """Before drilling, the well's tables have only their headers."""
    try:
        yield
    except NoRowsError:
        if not allowed:
            raise
        warn(f"{file.path} has no rows yet.")


class Hole:
    """`md`, `tvdss` and the model's `path` run to the end of the plan, or of the model."""

    def __init__(self, job: Job, earth: Earth) -> None:
        self.notes, own = earth.notes, job.well
        readers = {"deviation": read_deviation, "logs": read_well, "checkshot": read_checkshot}
        files: dict[str, xr.Dataset] = {}
        for key, reader in readers.items():
            if file := getattr(own, key):
                with reading(f"well.{key}"), _perhaps_empty(file, key != "deviation"):
                    files[key] = reader(file.path, **file.options())  # type: ignore[operator]
                    self._note(file, files[key].attrs["notes"])
        stated = [own.model_dump(exclude_none=True), *(f.attrs for f in files.values())]
        self.name, kb = (next((s[k] for s in stated if k in s), None) for k in ("name", "kb"))
        head = next((s for s in stated if "x" in s and "y" in s), None)
        if kb is None or head is None:
            raise InputError(
                "[well] needs x and y, and kb: the rig floor's height in metres above the datum. "
                "No file gives them all."
            )
        if own.kb is None and (not job.water_depth or not 0 <= kb <= _TALLEST_RIG):
            raise InputError(
                f"The well's files put its rig floor at {kb:g} m, probably above sea level. Set kb "
                "in [well] to its height above the model's depth 0, which on land is the ground."
            )
        x, y = map_position(head["x"], head["y"], head, earth, "well")
        self.kb, self._on_land = float(kb), not job.water_depth
        self.notes.setdefault("well", []).append(
            f"its head is at x {x:.0f} m, y {y:.0f} m, and its rig floor {self.kb:g} m above the "
            "datum"
        )
        self._lay_path(files.get("deviation"), np.array([x, y, -self.kb]), earth)
        none = np.zeros(0), np.zeros(0)
        checkshots, logs = none, {"vp": none, "rho": none}
        if "checkshot" in files:
            table = files["checkshot"]
            reference = next(name for name in ("md", "tvd", "tvdss") if name in table)
            checkshots = self.measured(reference, table[reference].values), table["twt"].values
        if "logs" in files:
            logs |= {
                n: series(n, (files["logs"]["md"], files["logs"][n]))
                for n in logs
                if n in files["logs"]
            }
        tops, tests = self.readings(own.tops, "well.tops", "tops"), job.pressure
        self.tests = {
            "pressures": self.pressures(tests.pressures, "pressure.pressures", "pressures"),
            "mud_weights": self.pressures(tests.mud_weights, "pressure.mud_weights", "mud weights"),
            "leak_offs": self.pressures(tests.leak_offs, "pressure.leak_offs", "leak-offs"),
        }
        drilled = np.concatenate([checkshots[0], logs["vp"][0], logs["rho"][0], tops[0]])
        self._place_bit(own.bit_md, [checkshots[0], logs["vp"][0], logs["rho"][0]], tops[0])
        self.tests = {name: self.behind(pair) for name, pair in self.tests.items()}
        if self.bit >= self.md[-1]:
            raise InputError(
                f"The bit, or the well's deepest data, must be above the end of the planned path "
                f"within the model, at {self.md[-1]:.0f} m. Extend them, or set bit_md."
            )
        if not (drilled <= self.bit).any():
            warn("The well has no checkshots, logs or tops above the bit, so it updates nothing.")
        self.vp, self.rho = (self.behind(logs[name]) for name in ("vp", "rho"))
        met = {str(name): float(md) for md, name in zip(*self.behind(tops[:2]), strict=True)}
        self.borehole = Borehole(
            self.md,
            self.path,
            self.behind(checkshots),
            self.vp,
            met,
            own.checkshot_std,
            own.top_std,
        )

    def _place_bit(self, stated: float | None, logged: list[np.ndarray], tops: np.ndarray) -> None:
        """By default at the deepest measurement. Tops and mud weights may be only planned."""
        measured = [*logged, self.tests["pressures"][0], self.tests["leak_offs"][0]]
        self.bit = stated or float(np.concatenate(measured).max(initial=0))
        for name, md in {"tops": tops, "mud weights": self.tests["mud_weights"][0]}.items():
            if not stated and (count := (md > self.bit).sum()):
                warn(
                    f"{count} {name} are below the deepest measurement, at {self.bit:.0f} m, and "
                    "were ignored. If they have been drilled, set bit_md."
                )

    def _note(self, file: TextFile, notes: list[str]) -> None:
        self.notes[file.path] = list(notes)
        for note in notes:
            if "metres assumed" in note or "taken as two-way" in note:
                warn(f"{file.path}: {note}.")

    def _lay_path(self, survey: xr.Dataset | None, head: np.ndarray, earth: Earth) -> None:
        extent = earth.extent
        end = extent[-1] + self.kb if survey is None else float(survey["md"][-1])
        md = np.append(np.arange(0, end - 0.01, _STEP), end)
        on_map = well_path(survey, md) + head
        path = earth.grid.to_model(on_map)
        inside = ((path[:, :-1] >= 0) & (path[:, :-1] <= extent[:-1])).all(axis=1) & (
            path[:, -1] <= extent[-1]
        )
        if (count := int(np.append(inside, False).argmin())) < 2:
            raise InputError(
                f"The well's head, at x {head[0]:.0f} m, y {head[1]:.0f} m, is outside the "
                "velocity model. Check both."
            )
        if (aside := np.linalg.norm(earth.grid.to_map(path) - on_map, axis=1).max()) > 100:
            warn(f"The well is up to {aside:.0f} m off the model's line, and was moved onto it.")
        self.md, self.path, self.tvdss = md[:count], path[:count], path[:count, -1]

    def measured(self, reference: str, depth: np.ndarray) -> np.ndarray:
        """Measured depths, where the well first gets this deep; infinite if it never does."""
        if reference == "md":
            return depth
        if reference == "tvdss" and self._on_land:
            warn("With no water, tvdss is taken from the model's depth 0, not from sea level.")
        below = depth - self.kb * (reference == "tvd")
        return np.interp(below, np.maximum.accumulate(self.tvdss), self.md, right=np.inf)

    def depth(self, md: np.ndarray | float) -> np.ndarray:
        """True vertical depths below the datum."""
        return np.interp(md, self.md, self.tvdss)

    def readings(
        self, file: TextFile | None, key: str, kind: str
    ) -> tuple[np.ndarray, np.ndarray, str]:
        """A table's measured depths, its values and what they are."""
        if file:
            with reading(key), _perhaps_empty(file):
                found = read_readings(file.path, kind, **file.options())
                self._note(file, found.notes)
                return self.measured(found.reference, found.depth), found.values, found.quantity
        return np.zeros(0), np.zeros(0), ""

    def behind(self, pair: tuple) -> Series:
        """The part of a series by measured depth that has been drilled."""
        kept = (pair[0] <= self.bit) & (pair[0] >= 0)
        return pair[0][kept], pair[1][kept]

    def pressures(self, file: TextFile | None, key: str, kind: str) -> Series:
        """Measured depths, and "pressures" in Pa or the other kinds in kg/m3."""
        md, values, quantity = self.readings(file, key, kind)
        if (values <= 0).any():
            warn(f"{key}: values of zero or less, as from tight tests, were left out.")
        column = GRAVITY * (self.depth(md) + self.kb).clip(1)
        if (quantity == "pressure") != (kind == "pressures"):
            values = values / column if quantity == "pressure" else values * column
        return md[values > 0], values[values > 0]
