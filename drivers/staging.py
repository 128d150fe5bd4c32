"""What an operator arranges by hand."""

from typing import Literal

LightPath = Literal["direct", "coded"]
"""A lens images the scene on the sensor (MSVI), or the light passes the SLM (MSRC)."""

Target = Literal["scene", "dark", "white"]
"""What the rig looks at: the scene, the lens cap or the white panel."""
