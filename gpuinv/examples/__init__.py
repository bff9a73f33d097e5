"""Small synthetic surveys, written out as the files that users have. Internal."""

import filecmp
import shutil
import tempfile
from importlib import import_module, resources
from pathlib import Path

from gpuinv._errors import InputError, suggest

# Each is a job file NAME.toml in this package, and a module whose `write(folder)` makes its inputs.
EXAMPLES = {
    "poststack": "impedance with P10-P90 from a 3-D stack, three wells and two horizons",
    "prestack": "impedances, Vp/Vs and gas probability from angle gathers over a carbonate",
    "layers": "beds of 5 to 10 m on an anticline, by MCMC on the image and along rays",
    "clinoform": "a delta's thin layers, carried from one well along sigmoid curves",
    "model": "shot gathers of a towed streamer",
    "fwi": "velocity from shot gathers, by full-waveform inversion",
    "fwi-tti": "the same in tilted shales, against an isotropic inversion, with P10-P90",
    "fwi-salt": "the same in stages: the sediments, and then the salt's edge",
    "fwi-3d": "the same from a small dual-coil survey, a few shots at a time",
    "rtm": "a depth image from shot gathers, by reverse-time migration",
    "oneway": "the same more quickly, by one-way wavefield extrapolation",
    "kirchhoff": "a true-amplitude depth image with offset and angle gathers, along rays",
    "illumination": "narrow-azimuth against coil shooting, under a lens of salt",
    "salt": "which subsalt reflectors are in doubt, from fractal realisations of the salt",
    "reconstruct": "the upgoing wavefield on a dense grid, from multicomponent streamers",
    "tomography": "an ensemble of anisotropic depth models, from picked reflection times",
    "lookahead": "velocity, pore pressure and a fault's depth ahead of the bit",
}


def write_example(name: str, folder: Path) -> Path:
    """Write an example and return its job file. Files the user has changed are never replaced."""
    if name not in EXAMPLES:
        raise InputError(f"There is no example '{name}'. {suggest(name, EXAMPLES)}")
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder for the example.")
    with tempfile.TemporaryDirectory() as scratch:
        import_module(f"gpuinv.examples.{name.replace('-', '_')}").write(Path(scratch))
        Path(scratch, "job.toml").write_bytes(
            (resources.files(__name__) / f"{name}.toml").read_bytes()
        )
        files = sorted(Path(scratch).iterdir())
        for file in files:
            if (folder / file.name).exists() and not filecmp.cmp(file, folder / file.name, False):
                raise InputError(
                    f"{folder / file.name} exists and differs from the example's. "
                    "Move it, or choose another folder."
                )
        folder.mkdir(parents=True, exist_ok=True)
        for file in files:
            shutil.copyfile(file, folder / file.name)
    return folder / "job.toml"
