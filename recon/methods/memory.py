"""How much memory a reconstruction will take, from its sizes alone.

The figures are fitted to measured peaks, and `python -m benchmarks scaling` checks them.
"""

import math

from recon.methods import method_named
from recon.model.measurements import Measurements
from recon.model.samples import needs_general_operator, sample_bin_px, solved_size
from recon.model.waves import waves_of
from recon.runtime.limits import require_memory

# Bytes for each voxel, each pixel of the cube and each sample. On an MSVI mosaic, `live` is only a
# filter.
_FILTER_BYTES, _LIVE_BYTES = (4, 4, 2), (44, 0, 20)
_SIMULATION_BYTES_PER_SAMPLE = 44


def peak_bytes(
    measurements: Measurements, method: str, size: tuple[int, int], *, warm: bool = False
) -> float:
    """What `reconstruct` adds to its input at its peak."""
    layout, bin_px = measurements.layout, sample_bin_px(measurements, size)
    size = solved_size(measurements, size)
    pixels = float(size[0]) * size[1]
    samples = measurements.values.size * (layout.tile.size / bin_px**2 if bin_px > 1 else 1)
    quick = _FILTER_BYTES if measurements.patterns is None and layout.is_mosaic else _LIVE_BYTES
    chosen = method_named(method)
    stages = [chosen.footprint_bytes or quick, *[quick] * (chosen.starts_from_live or warm)]
    return operator_bytes(measurements, size) + max(
        (per_voxel * layout.bands + per_pixel) * pixels + per_sample * samples
        for per_voxel, per_pixel, per_sample in stages
    )


def operator_bytes(
    measurements: Measurements, size: tuple[int, int], *, per_pixel: bool = False
) -> float:
    """MSRC keeps each pattern's spectrum: one for each band, unless all bands see the same."""
    if measurements.patterns is None:
        return 0
    layout, waves = measurements.layout, waves_of(measurements.psf)
    is_general = needs_general_operator(measurements, size) or (
        per_pixel and measurements.bin_px > 1
    )
    is_regular = layout.is_mosaic and layout.tile.size == layout.bands and not is_general
    spectra = layout.bands if is_regular or measurements.psf is not None else 1
    working = 2 if is_regular else 6
    per_cell = max(size[0] // measurements.default_size[0], 2 if waves and is_general else 1)
    one_pattern = 4.0 * measurements.patterns[0].size * per_cell**2
    # One pattern's waves at a time, for each wavelength and band, on a grid twice as fine again.
    forming = 4 * 2 * sum(waves.weights.shape) if waves and is_general else 0
    return one_pattern * (len(measurements.patterns) * (spectra + working) + forming)


def simulation_bytes(shape: tuple[int, ...]) -> float:
    """For frames of this shape, without MSRC's operator."""
    return _SIMULATION_BYTES_PER_SAMPLE * math.prod(map(float, shape))


def require_room(
    measurements: Measurements, method: str, size: tuple[int, int], *, warm: bool
) -> None:
    """Refuse a reconstruction that will not fit, and name what would make it smaller."""
    needed_bytes = peak_bytes(measurements, method, size, warm=warm)
    if measurements.patterns is None:
        cure = "Choose a region with {roi}, or a smaller {size}"
    else:
        cure = "Take fewer snapshots, or larger bins"
    if (live_bytes := peak_bytes(measurements, "live", size)) < 0.8 * needed_bytes:
        cure += f", or use {{method:'live'}}, which needs {live_bytes / 1e9:,.1f} GB"
    job = f"A {size[0]}×{size[1]}×{measurements.layout.bands} cube by {method}"
    require_memory(needed_bytes, job, f"{cure}.")
