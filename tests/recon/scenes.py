import numpy as np


def patchwork(rows, cols, bands, seed=0):
    """Overlapping discs with smooth spectra on a ramp, between 0.05 and 0.95."""
    rng = np.random.default_rng(seed)
    row, col = np.indices((rows, cols))
    position = np.linspace(0, 1, bands)
    cube = (0.3 + 0.2 * row / rows)[..., None] * (1 - 0.3 * position)
    for _ in range(8):
        centre, radius = rng.random(2) * (rows, cols), rng.uniform(0.1, 0.3) * min(rows, cols)
        spectrum = rng.uniform(0.3, 0.7) + 0.25 * np.cos(3 * position + rng.uniform(0, 6))
        cube[np.hypot(row - centre[0], col - centre[1]) < radius] = spectrum
    return cube.astype(np.float32)
