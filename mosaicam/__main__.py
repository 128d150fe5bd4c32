"""`python -m mosaicam` is the `mosaicam` command."""

import app.__main__  # noqa: F401
