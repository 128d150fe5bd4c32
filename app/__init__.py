"""The person's side: rig settings, acquisition, files, the worker, command line and viewer.

Nothing heavy is imported here, so that `mosaicam --help` answers at once.
"""

import runpy

# By its path, because a user's script may be called mosaicam.py too.
runpy.run_path(f"{__path__[0]}/../mosaicam/clashes.py")["refuse_clashes"](
    "calibration", "drivers", "recon"
)

__version__ = "0.1.0"

# What the command line, the viewer and the demo reconstruct with unless told otherwise.
DEFAULT_METHOD = "best"
