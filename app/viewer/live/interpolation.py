"""Pictures finer than a mosaic's tiles, by `recon.preview`, without ever waiting for Numba."""

import logging
import threading

import numpy as np

import recon

_log = logging.getLogger(__name__)
_TRIAL_TILES = 8  # the side of a small frame that only makes Numba compile


class Interpolator:
    """Each kind of picture has kernels of its own, which a thread prepares when first asked."""

    def __init__(self) -> None:
        self._prepared: set[tuple[int, ...]] = set()
        self._asked: set[tuple[int, ...]] = set()
        self._failures = 0

    @property
    def is_preparing(self) -> bool:
        return len(self._asked) > len(self._prepared) + self._failures

    def picture(
        self,
        values: np.ndarray,
        layout: recon.Layout,
        mixing: np.ndarray,
        per_tile: tuple[int, int],
        noise_std: float,
    ) -> np.ndarray | None:
        """A picture with `per_tile` pixels for each tile. None until the kernels are ready."""
        kind = (*layout.tile.shape, *per_tile, len(mixing))
        if kind not in self._asked:
            self._asked.add(kind)
            arguments = (kind, layout, mixing, per_tile)
            threading.Thread(None, self._prepare, "live kernels", arguments, daemon=True).start()
            return None
        if kind not in self._prepared:
            return None
        try:
            return _preview(values, layout, mixing, per_tile, noise_std)
        except recon.InputError:  # a part without any light has no detail either
            return None

    def _prepare(
        self,
        kind: tuple[int, ...],
        layout: recon.Layout,
        mixing: np.ndarray,
        per_tile: tuple[int, int],
    ) -> None:
        trial = np.ones(np.multiply(layout.tile.shape, _TRIAL_TILES), np.float32)
        try:
            _preview(trial, layout, mixing, per_tile, 0.01)
        except Exception:  # noqa: BLE001 - the coarse picture goes on
            _log.exception("The live picture's kernels could not be prepared")
            self._failures += 1
        else:
            self._prepared.add(kind)


def _preview(
    values: np.ndarray,
    layout: recon.Layout,
    mixing: np.ndarray,
    per_tile: tuple[int, int],
    noise_std: float,
) -> np.ndarray:
    rows, cols = np.floor_divide(values.shape, layout.tile.shape) * per_tile
    measurements = recon.Measurements(values, layout, noise_std=noise_std)
    return recon.preview(measurements, mixing, size=(int(rows), int(cols)))
