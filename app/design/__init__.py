"""Sizing a rig before it is built. See `docs/design.md`.

design(DesignInputs(pixel_pitch_um=55)).psf_width_px
"""

from app.design.inputs import DesignInputs
from app.design.sizing import Design, design, design_psf

__all__ = ["Design", "DesignInputs", "design", "design_psf"]
