"""The coded path as a circular convolution, for patterns that repeat with the field's period."""

from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np
from scipy import fft, sparse

from recon.layout import Layout
from recon.model.alignment import Alignment
from recon.model.measurements import Measurements
from recon.model.optics import periodic_transfer
from recon.model.scenes import component_power
from recon.model.waves import waves_of
from recon.operators.resampling import spline, spline_prefilter
from recon.runtime.caching import ByContent
from recon.runtime.threads import for_each

_ROWS_PER_TASK = 4096


@dataclass(frozen=True)
class _Path:
    """All that decides the model."""

    layout: Layout
    frame_shape: tuple[int, ...]
    bin_px: int
    alignment: Alignment
    arrays: tuple[ByContent, ByContent]
    measured: Measurements = field(compare=False)

    @classmethod
    def of(cls, measured: Measurements) -> "_Path":
        return cls(
            measured.layout,
            (*measured.values.shape, *measured.default_size),
            measured.bin_px,
            measured.alignment or Alignment(),
            (ByContent(measured.patterns), ByContent(measured.psf)),
            measured,
        )


@dataclass(frozen=True)
class CircularModel:
    """Over the flattened frequencies of a period's `rfft2`.

    folding: from the sensor's sites to one period, as a perfectly aligned rig would see it.
        It is cut into blocks of rows, for the threads.
    repeats: the periods that it averages.
    decoding, transfers: the conjugate spectra of each pattern and of each band's PSF.
    seams: the spectra of the ramps behind a step between the field's opposite edges.
    error: the share of the signal's power that comes out wrong near the aperture's rim.
    """

    folding: list[sparse.csr_array]
    repeats: float
    decoding: np.ndarray
    pattern_power: np.ndarray
    transfers: np.ndarray
    passed: np.ndarray
    power: np.ndarray
    finest_power: float
    error: float
    seams: np.ndarray

    def folded(self, by_site: np.ndarray) -> np.ndarray:
        """From `[sites, planes]` to `[planes, cells of a period]`."""
        planes = np.empty(
            (by_site.shape[1], sum(each.shape[0] for each in self.folding)), np.float32
        )

        def fold(block: int) -> None:
            first = block * _ROWS_PER_TASK
            planes[:, first : first + _ROWS_PER_TASK] = (self.folding[block] @ by_site).T

        for_each(fold, len(self.folding))
        return planes


def model_of(measured: Measurements) -> CircularModel:
    return _model_of(_Path.of(measured))


@lru_cache(maxsize=1)  # a live view decodes pair after pair through the same path
def _model_of(path: _Path) -> CircularModel:
    measured, size = path.measured, path.measured.default_size
    assert measured.patterns is not None
    sites = np.array(measured.values.shape[1:]) // path.bin_px
    frequencies = fft.fftfreq(size[0]), fft.rfftfreq(size[1])
    tiles = path.alignment.shown(measured.patterns)[:, : size[0], : size[1]].astype(np.float32)
    spectra = fft.rfft2(tiles, norm="ortho")
    psf = np.ones((1, 1, 1), np.float32) if measured.psf is None else np.asarray(measured.psf)
    # The sensor's middle, on the ideal rig's sites and on its own.
    pixel = (sites * path.bin_px - 1) / 2
    shift = path.alignment.sites_seen(pixel, measured.values.shape[1:], path.bin_px)
    shift -= (sites - 1) / 2
    transfers = periodic_transfer(psf, size)
    if waves := waves_of(measured.psf):  # whose finer detail must not fold into these frequencies
        finer = periodic_transfer(
            waves.kernels(path.bin_px, per_cell=2), (2 * size[0], 2 * size[1])
        )
        transfers = finer[:, np.rint(frequencies[0] * size[0]).astype(int), : frequencies[1].size]
    transfers = transfers * _sampling(measured, frequencies, shift - 1)
    folding, repeats, error = _folding(path, sites, shift, psf)
    power = component_power(path.layout, *frequencies)
    finest_power = float(power[:, size[0] // 2, 0].mean())
    power[:, 0, 0] += power[0].sum()  # each band's level is free
    return CircularModel(
        folding=[
            folding[row : row + _ROWS_PER_TASK]
            for row in range(0, size[0] * size[1], _ROWS_PER_TASK)
        ],
        repeats=repeats,
        decoding=(spectra.conj() * spline_prefilter(size)).reshape(len(tiles), -1),
        pattern_power=np.abs(spectra).reshape(len(tiles), -1) ** 2,
        transfers=transfers.conj().reshape(len(power), -1),
        passed=np.abs(transfers).reshape(len(power), -1) ** 2,
        power=power.reshape(len(power), -1),
        finest_power=finest_power,
        error=error,
        seams=_ramps(*frequencies),
    )


def _ramps(down: np.ndarray, across: np.ndarray) -> np.ndarray:
    """The smoothest images that step by 1 across the top edge, and across the left one."""
    steps = np.broadcast_arrays(*(1 - np.exp(2j * np.pi * k) for k in (down[:, None], across)))
    return (steps / (np.sum(np.abs(steps) ** 2, axis=0) + 1e-30)).astype(np.complex64)


def _sampling(
    measured: Measurements, frequencies: tuple[np.ndarray, np.ndarray], shift: np.ndarray
) -> np.ndarray:
    """Each band's pixels lie at their own places in a cell. These are the factors for that."""
    tile, bin_px, responses = measured.layout.tile, measured.bin_px, []
    for side, k, move in zip(tile.shape, frequencies, shift, strict=True):
        places = ((np.arange(bin_px) + 0.5) / bin_px - 0.5 + move)[:, None]
        turns = np.exp(2j * np.pi * places * k)
        if not waves_of(measured.psf):  # a blurred pattern's image is linear between the sites
            before, share = np.divmod(places, 1)
            turns = np.exp(2j * np.pi * before * k) * (1 - share + share * np.exp(2j * np.pi * k))
        responses.append(turns.reshape(-1, side, k.size).mean(axis=0).astype(np.complex64))
    rows, cols = np.unravel_index(np.argsort(tile.ravel()), tile.shape)
    return responses[0][rows, :, None] * responses[1][cols, None, :]


def _folding(
    path: _Path, sites: np.ndarray, shift: np.ndarray, psf: np.ndarray
) -> tuple[sparse.csr_array, float, float]:
    """The matrix that takes out the roll and the scale and averages the periods, and its errors."""
    size = np.array(path.measured.default_size)[:, None]
    ideal = np.indices(sites.tolist()).reshape(2, -1)
    unshifted = replace(path.alignment, shift_px=(0, 0))
    places = 2 * ideal - unshifted.sites_seen(ideal, tuple(sites))
    places += ideal - unshifted.sites_seen(places, tuple(sites))  # the inverse, to second order
    # Beyond the sensor's edge, the site a period further in sees the same.
    margin = int(np.ceil(np.abs(places - ideal).max())) + 2
    lines = (np.arange(-margin, count + margin) for count in sites)
    rows, cols = (
        np.select(
            [line < 0, line >= count],
            [line % period, (line - count) % period + count - period],
            line,
        )
        for line, count, period in zip(lines, sites, size[:, 0], strict=True)
    )
    reading = spline(places + margin, (rows.size, cols.size), 2)
    taps = np.add.outer(rows * sites[1], cols).ravel()[reading.indices]
    reading = sparse.csr_array((reading.data, taps, reading.indptr), (ideal.shape[1],) * 2)

    # A site misses the part of the kernel that lies beyond the aperture, for a line of the field.
    missed = np.zeros(ideal.shape[1])
    for axis, count in enumerate(sites):
        energy = np.square(psf).sum(axis=(0, 2 - axis), dtype=float)
        lags = np.arange(energy.size) - energy.size // 2
        seen = (np.arange(count) + shift[axis])[:, None] + lags
        beyond = np.maximum(-seen, 0) + np.maximum(seen - count + 1, 0)
        missed += (np.minimum(beyond / size[axis], 1) @ energy / energy.sum())[ideal[axis]]
    weights = 1 / (missed + missed.mean() + 1e-9)
    in_period = np.ravel_multi_index(tuple(ideal % size), tuple(size[:, 0]))
    weights /= np.bincount(in_period, weights)[in_period]
    mean = sparse.csr_array((weights, (in_period, np.arange(weights.size))))
    cells = size.prod()
    return (
        (mean @ reading).astype(np.float32),
        cells / (weights @ weights),
        weights**2 @ missed / cells,
    )
