"""The point's image in each band, decoded from the frames: its PSF and footprint together."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage, sparse

from calibration.errors import CalibrationError
from calibration.steps.psf.edges import LAGS, Source, Trace, cubic, fit_sources
from recon import Alignment, Measurements
from recon.model.samples import Frames, Samples, binned
from recon.runtime.threads import for_each

_LEAST_SCATTER = 0.07
_TRACED_BANDS, _TRACED_SAMPLES = 6, 1500
_ROUNDS = 5
_STEPS, _TRACED_STEPS = 3, 6
_QUANTILES = (np.arange(12) + 0.5) / 12
# Beyond this precision, relative to the spot, rounding limits single-precision FFTs.
_LEAST_NOISE = 1e-6
_CORE_LEVEL = 0.05
_GAIN_ERROR = 0.01
# A halo's light, relative to the frames' RMS.
_TYPICAL_HALO = 0.2


@dataclass(frozen=True, eq=False, kw_only=True)
class Spots:
    """Each band's spot, unbiased and with white noise. Pairs are rows, then columns.

    images: `[bands, side, side]`, whose cores each sum to 1.
    noise: each image's standard deviation; infinite for a band that shows nothing.
    centre: the place in the cube of the images' middle.
    offsets: `[2, bands, n]`, in cells: where a sample's n pixels lie, on average, from its site.
    scatter: `[2, n]`, in cells: quantiles of what roll and scale add to the offsets.
    traced: the scatter showed the shadow's edges, and the footprint is already taken out.
    residual: what the fit leaves, over the noise, if that was stated. The noise includes what a
        flat leaves of the gains, and what interpolation may miss under roll and scale.
    """

    images: np.ndarray
    noise: np.ndarray
    centre: np.ndarray
    offsets: np.ndarray
    scatter: np.ndarray
    traced: bool
    residual: float | None


def rings(side: int) -> np.ndarray:
    """Masks of square rings around the middle, each twice as wide as the last."""
    numbers = np.log2(np.abs(np.indices((side, side)) - side // 2).max(axis=0) + 4).astype(int)
    return numbers == np.unique(numbers)[:, None, None]


def decode_spots(measurements: Measurements, near: np.ndarray, side: int) -> Spots:
    """The `side` cells around the cube's pixel `near`, recentred on their peak."""
    frames = Frames.of(measurements)
    samples = Samples.of(measurements.layout, frames.values.shape, frames.valid)
    sites, offsets, scatter, whole = _geometry(measurements, frames)
    shadows = _Shadows(measurements, sites + scatter, near - whole, side)
    fractions = (scatter - np.round(scatter)).reshape(2, -1)
    values = samples.gather(frames.values)
    stated = samples.gather(0.0 if frames.noise_std is None else frames.noise_std)

    def decode(band: int, sources: Sequence[Source] = ()) -> tuple[np.ndarray, float, float]:
        span = samples.span(band)
        if not values[span].any():
            return np.zeros((side, side)), np.inf, np.nan
        typical = float(np.median(stated[span]))
        weights = typical / np.maximum(stated[span], typical / 10) if typical else np.float32(1)
        weights = np.broadcast_to(weights, values[span].shape)
        snapshot, *_ = where = samples.places(band)
        reader = sparse.diags_array(weights) @ shadows.reader(where, sources, offsets[:, band])
        drifts = weights[:, None] * (snapshot[:, None] == np.unique(snapshot))
        steps = _TRACED_STEPS if sources else _STEPS
        image, noise, left = _solve(shadows, reader, drifts, values[span] * weights, steps)
        if not typical:
            return image, noise, np.nan
        clear = _clear(image, noise)
        slopes = [np.sum(np.diff(clear, axis=axis) ** 2) for axis in (0, 1)]
        unmodelled = np.mean(fractions**2, axis=1) @ slopes + _GAIN_ERROR**2 * np.sum(clear**2)
        return image, noise, left / np.sqrt(typical**2 + unmodelled)

    def trace(band: int, spot: np.ndarray, sources: Sequence[Source]) -> list[Trace]:
        own = values[samples.span(band)]
        some = np.random.default_rng(0).permutation(len(own))[:_TRACED_SAMPLES]
        where = [index[some] for index in samples.places(band)]
        return shadows.traces(spot, own[some], where, sources, offsets[:, band])

    def decode_all(sources: Sequence[Source]) -> Iterator[np.ndarray]:
        decoded = for_each(lambda band: decode(band, sources), samples.bands)
        return map(np.array, zip(*decoded, strict=True))

    images, noise, residuals = decode_all(())
    bright = np.flatnonzero(np.abs(images).max(axis=(1, 2)) > 8 * noise).tolist()
    few = bright[:: -(-len(bright) // _TRACED_BANDS) or 1]
    sources: list[Source] = []
    place = np.zeros(2)
    if few and fractions.std(axis=1).min() > _LEAST_SCATTER:
        sources = fit_sources([trace(band, _clear(images[band], noise[band]), ()) for band in few])
    if sources:
        # Read through the point's own response, the spots are the PSF itself. With it, the
        # response is fitted again, as one axis's error no longer disturbs the other's.
        again = [trace(band, _clear(*decode(band, sources)[:2]), sources) for band in few]
        sources = fit_sources(again, sources) or sources
        images, noise, residuals = decode_all(sources)
        place = np.array([source.place for source in sources])
        offsets, fractions = np.zeros_like(offsets), np.zeros_like(fractions)

    distance = np.hypot(*(np.indices((side, side)) - side // 2))
    mean = np.tensordot(np.abs(images[:, distance < 3].sum(axis=1)) / noise**2, images, 1)
    peak = np.array(np.unravel_index(np.argmax(mean * (distance < side / 8)), mean.shape))
    height = mean[tuple(peak)]
    core = mean >= np.clip(5 * np.median(np.abs(mean)), _CORE_LEVEL * height, height)
    parts, _ = ndimage.label(ndimage.binary_dilation(core, np.ones((3, 3))))
    core = parts == parts[tuple(peak)]
    light = images[:, core].sum(axis=1)
    seen = light > 3 * noise * np.sqrt(core.sum())
    if not seen.any():
        raise CalibrationError(
            "The point source is too faint to show its PSF. Brighten it, or average more frames."
        )
    light = np.where(seen, light, np.inf)
    known = residuals[np.isfinite(residuals)]
    return Spots(
        images=np.roll(images / light[:, None, None], side // 2 - peak, (1, 2)),
        noise=np.divide(noise, light, out=np.full(len(noise), np.inf), where=seen),
        centre=near + place + peak - side // 2,
        offsets=offsets,
        scatter=np.quantile(fractions, _QUANTILES, axis=1).T,
        traced=bool(sources),
        residual=float(np.sqrt(np.mean(known**2))) if known.size else None,
    )


def _clear(spot: np.ndarray, noise: float) -> np.ndarray:
    return spot * (np.abs(spot) > 4 * noise)


def _geometry(
    measurements: Measurements, frames: Frames
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Where the samples lie in the ideal image, as the sum of four parts.

    They are each sample's site, its band's offsets, its own scatter, and the shift's whole cells.
    The offsets are left in the spots: interpolating them away would blur or sharpen.
    """
    shape, bin_px = measurements.values.shape[1:], measurements.bin_px
    pixels = np.indices(shape)
    moved = (measurements.alignment or Alignment()).sites_seen(pixels, shape, bin_px)
    moved = binned(measurements, moved - Alignment().sites_seen(pixels, shape, bin_px))
    moved = moved / binned(measurements, np.ones((1, *shape)))
    shift = moved.mean(axis=(1, 2))
    whole = np.round(shift).astype(int)
    sites = np.indices(frames.values.shape[1:])
    layout = measurements.layout
    offsets = np.zeros((2, layout.bands, 1))
    if bin_px > 1:
        tile = np.reshape(layout.tile.shape, (2, 1, 1))
        sites //= tile
        phases = np.array([np.argwhere(layout.tile == band)[0] for band in range(layout.bands)])
        # As many entries on both axes, though the tile may not be square.
        steps = np.arange(np.lcm.reduce(bin_px // tile.ravel())) * tile % bin_px
        offsets = (phases.T[:, :, None] + steps + 0.5) / bin_px - 0.5
    offsets = offsets + (shift - whole)[:, None, None]
    return sites, offsets, moved - shift[:, None, None], whole


class _Shadows:
    """The patterns convolved with a spot, over the part of them that the sensor sees."""

    def __init__(
        self, measurements: Measurements, places: np.ndarray, point: np.ndarray, side: int
    ) -> None:
        assert measurements.patterns is not None
        patterns = (measurements.alignment or Alignment()).shown(measurements.patterns)
        self.side = side
        self._taps = np.arange(-1, 3) if np.abs(places - places.round()).max() > 1e-4 else [0]
        if len(self._taps) == 1:
            places = places.round()
        first = np.floor(places.min(axis=(1, 2))).astype(int) + LAGS[0]
        self._places = places - first[:, None, None] + side - 1
        self._grid = [
            fft.next_fast_len(int(at.max()) + len(LAGS) // 2 + 2, real=True) for at in self._places
        ]
        corner = first + np.array(measurements.default_size) - 1 - point - side // 2
        rows, cols = (start + np.arange(n) for start, n in zip(corner, self._grid, strict=True))
        # Beyond the aperture the SLM is opaque.
        padded = np.pad(patterns, ((0, 0), (1, 1), (1, 1)))
        seen = padded.take(rows + 1, 1, mode="clip").take(cols + 1, 2, mode="clip")
        self._spectra = fft.rfft2(seen.astype(np.float32))
        outer = rings(side)[1:]
        self.haloes = outer / outer.sum(axis=(1, 2), keepdims=True)
        self.of_haloes = np.stack([self.cast(halo) for halo in self.haloes], axis=1)

    def reader(
        self, where: Sequence[np.ndarray], sources: Sequence[Source], offsets: np.ndarray
    ) -> sparse.csr_array:
        """From the flattened shadows to the samples at these snapshots, rows and columns."""
        snapshot, row, col = where
        cells, (down, across) = self._stencils(row, col, sources, offsets)
        lines = snapshot[:, None] * self._grid[0] + cells[0]
        columns = lines[:, :, None] * self._grid[1] + cells[1][:, None, :]
        weights = down[:, :, None] * across[:, None, :]
        starts = np.arange(len(row) + 1) * weights[0].size
        shape = (len(row), len(self._spectra) * self._grid[0] * self._grid[1])
        return sparse.csr_array((weights.ravel(), columns.ravel(), starts), shape)

    def traces(
        self,
        spot: np.ndarray,
        values: np.ndarray,
        where: Sequence[np.ndarray],
        sources: Sequence[Source],
        offsets: np.ndarray,
    ) -> list[Trace]:
        """Down and across."""
        snapshot, row, col = where
        shadows = self.cast(spot).reshape(-1, *self._grid)
        cells, weights = self._stencils(row, col, sources, offsets)
        traces = []
        for axis, along in enumerate(self._places[:, row, col]):
            nearest = np.rint(along).astype(int)
            patches = shadows.swapaxes(1, 1 + axis)[
                snapshot[:, None, None],
                np.add.outer(nearest, LAGS[:, None]),
                cells[1 - axis, :, None],
            ]
            lines = np.einsum("nlb,nb->nl", patches, weights[1 - axis])
            traces.append(Trace(offsets[axis], values, along - nearest, lines))
        return traces

    def _stencils(
        self, row: np.ndarray, col: np.ndarray, sources: Sequence[Source], offsets: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The cells that samples read and their weights: as `sources` light them, or cubic."""
        places = self._places[:, row, col, None]
        if not sources:
            cells = np.floor(places).astype(int) + self._taps
            return cells, cubic(places - cells).astype(np.float32)
        apart = offsets.mean(axis=1) - [source.place for source in sources]
        cells = np.floor(places + apart[:, None, None]).astype(int) + np.arange(-1, 3)
        weights = [
            source.through_cell(np.add.outer(own, at)).mean(axis=0)
            for source, own, at in zip(sources, offsets, places - cells, strict=True)
        ]
        return cells, np.array(weights, np.float32)

    def cast(self, spot: np.ndarray) -> np.ndarray:
        rows, cols = self._grid
        spectrum = fft.fft(fft.rfft(spot.astype(np.float32), cols), rows, axis=0)
        return fft.irfft2(self._spectra * spectrum, self._grid, overwrite_x=True).ravel()

    def correlate(self, shadows: np.ndarray) -> np.ndarray:
        """The adjoint of `cast`."""
        spectra = fft.rfft2(shadows.astype(np.float32, copy=False).reshape(-1, *self._grid))
        spectra *= self._spectra.conj()
        lines = fft.ifft(spectra.sum(axis=0), axis=0)[: self.side]
        return fft.irfft(lines, self._grid[1])[:, : self.side].astype(float)


def _solve(
    shadows: _Shadows, reader: sparse.csr_array, drifts: np.ndarray, values: np.ndarray, steps: int
) -> tuple[np.ndarray, float, float]:
    """One band's spot, its noise, and the noise of a sample.

    Each round gives every cell the prior variance that its neighbourhood showed in the last, and
    solves that ridge regression. So there may be more cells than samples, and far tails do not act
    as noise. Adding the residual's correlation then takes the ridge's bias out again.

    Tails too faint for any cell still hold light, which a few haloes take up. `drifts` are the
    offsets that a drifting lamp may add to each snapshot, and that would pass for such light.
    """
    energy = float(np.sum(reader.sum(axis=1) ** 2, dtype=float))  # of a column, if smooth
    spot = np.zeros((shadows.side, shadows.side))
    residual = values.astype(np.float32)
    pull = shadows.correlate(reader.T @ residual)
    unbiased = pull / energy
    left = float(np.sqrt(np.mean(np.square(residual, dtype=float))))
    noise, least = left / np.sqrt(energy), left * _LEAST_NOISE
    broad = np.hstack([reader @ shadows.of_haloes, drifts]).astype(float)
    amounts, haloes = np.zeros(broad.shape[1]), len(shadows.haloes)
    typical = np.full(broad.shape[1], _TYPICAL_HALO * left)
    for _ in range(_ROUNDS):
        power = ndimage.uniform_filter((unbiased / noise) ** 2, 3)
        variance = np.maximum(power - 2, 0.002)
        ridge = energy / variance
        gradient = pull - ridge * spot
        direction, last = np.zeros_like(spot), 1.0
        for _ in range(steps):
            step = gradient / (energy + ridge)
            size = float(np.sum(step * gradient))
            if size == 0:
                break
            direction, last = step + size / last * direction, size
            seen = reader @ shadows.cast(direction)
            back = shadows.correlate(reader.T @ seen)
            length = size / float(np.sum(direction * (back + ridge * direction)))
            spot += length * direction
            residual -= length * seen
            pull -= length * back
            gradient = pull - ridge * spot
        restraint = (left / typical) ** 2
        normal = broad.T @ broad + np.diag(restraint)
        more = np.linalg.solve(normal, broad.T @ residual - restraint * amounts)
        amounts += more
        residual -= broad @ more
        pull = shadows.correlate(reader.T @ residual)
        free = max(1 - float(np.sum(variance / (1 + variance))) / len(values), 0.2)
        left = max(float(np.sqrt(np.mean(np.square(residual, dtype=float)) / free)), least)
        noise = max(left / np.sqrt(energy * free), least)
        unbiased = spot + pull / (energy * free)
    return unbiased + np.tensordot(amounts[:haloes], shadows.haloes, 1), noise, left
