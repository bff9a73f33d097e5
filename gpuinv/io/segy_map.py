"""Where a SEG-Y file's traces lie on the map."""

import numpy as np
from segyio import TraceField

from gpuinv._errors import InputError, warn
from gpuinv.io.segy_headers import Byte, Headers

_ANGULAR = (2, 3, 4)  # coordinate units: arc seconds, degrees, and degrees, minutes and seconds


def is_geographic(headers: Headers) -> bool:
    """Whether most traces that give their coordinates a unit give an angle."""
    codes = headers.field(TraceField.CoordinateUnits, "i2")
    return bool(2 * np.isin(codes, _ANGULAR).sum() > np.count_nonzero(codes))


def map_positions(
    headers: Headers, x_byte: Byte | None, y_byte: Byte | None, notes: list[str]
) -> np.ndarray | None:
    """Each trace's CDP position in the file's unit of length, or None if the headers hold none."""
    path = headers.layout.path
    if x_byte is not None and y_byte is not None:
        if is_geographic(headers):
            warn(f"{path}: byte 89 says geographic, but x_byte and y_byte were read as lengths.")
        return np.stack([_chosen(headers, "x_byte", x_byte), _chosen(headers, "y_byte", y_byte)], 1)
    if x_byte is not None or y_byte is not None:
        raise InputError(f"{path}: give both x_byte and y_byte, or neither.")
    if is_geographic(headers):
        notes.append("coordinates are geographic and are not used (override: x_byte, y_byte)")
        return None
    xy, source = _standard(headers)
    if not xy.any():
        return None
    notes.append(f"positions {source} (override: x_byte, y_byte)")
    if (np.abs(xy) <= (360, 90)).all():
        steps = np.hypot(*np.diff(xy, axis=0).T)
        if steps.any() and np.median(steps[steps > 0]) < 0.005:
            warn(
                f"{path}: its coordinates look like degrees, but were read as lengths. Check them."
            )
    return xy


def _chosen(headers: Headers, name: str, byte: Byte) -> np.ndarray:
    values = headers.chosen(name, byte)
    if np.shape(byte) == ():
        return headers.coordinate(np.asarray(byte).item())
    return headers.scaled(values, TraceField.SourceGroupScalar)


def _standard(headers: Headers) -> tuple[np.ndarray, str]:
    """The CDP's coordinates, else the midpoint, else whichever of its ends there is."""
    cdp, source, receiver = (
        np.stack([headers.coordinate(x), headers.coordinate(x + 4)], axis=1) for x in (181, 73, 81)
    )
    offset = np.abs(headers.field(TraceField.offset))
    prestack, ends = np.ptp(offset) > 0, source if source.any() else receiver
    # Before revision 1, bytes 181-188 were free, and often hold line numbers or a constant.
    lookalike = np.abs(cdp).max() < 0.05 * np.abs(source).max()
    constant = not prestack and np.ptp(ends, axis=0).any() and not np.ptp(cdp, axis=0).any()
    if cdp.any() and not (headers.layout.su or lookalike or constant):
        return cdp, "are the CDPs', from bytes 181-188"
    if not receiver.any():
        return source, "are the sources', from bytes 73-80"
    # Sources at zero are at the origin if the offsets agree, and are otherwise not given.
    if source.any() or (prestack and np.hypot(*receiver.T).max() < 2 * offset.max()):
        return (source + receiver) / 2, "are midpoints, from bytes 73-88"
    return receiver, "are the receivers', from bytes 81-88"
