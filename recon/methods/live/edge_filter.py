"""The full-size preview of a mosaic: each tile goes through the filter for its kind of edge."""

import numpy as np
from numpy import float32, uint64

from recon.layout import Layout
from recon.methods.live.edge_classes import (
    EVEN_RATIO,
    MARGIN_PX,
    describe,
    learn_edges,
    step_energy,
)
from recon.methods.live.mosaic_filter import MosaicFilter, continued
from recon.runtime.lanes import LANES, filled, load, padded_zeros, registers, store
from recon.runtime.threads import for_spans, kernel

_TILES_PER_TASK = 16384
# Tiles that are filtered at once, and vectors of outputs for each.
_TILES, _VECTORS = 4, 3
_SUMS = _TILES * _VECTORS


def filter_edges(
    frame: np.ndarray,
    layout: Layout,
    plain: MosaicFilter,
    levels: np.ndarray,
    mixing: np.ndarray,
    variance: float,
) -> np.ndarray:
    """As `apply_filter`. Tiles that are even, for noise of this `variance`, take `plain`."""
    classifier, learnt = learn_edges(layout)
    (down, across), weights = layout.tile.shape, (mixing * levels).T.astype(float32)
    outputs = layout.tile.size * len(mixing)
    filters = padded_zeros((len(learnt) + 1, learnt.shape[1], _whole(outputs, _VECTORS * LANES)))
    filters[:-1, :, :outputs] = (learnt.reshape(-1, len(levels)) @ weights).reshape(
        len(learnt), -1, outputs
    )
    filters[-1, :, :outputs] = plain.reduce @ (plain.expand @ weights).reshape(-1, outputs)
    rows, cols = continued(frame.shape, layout, MARGIN_PX)
    tiles = (-(-frame.shape[0] // down), -(-frame.shape[1] // across))
    # A strip holds the rows of a row of windows, each split by the column's place in the tile.
    window = (down + 2 * MARGIN_PX, across + 2 * MARGIN_PX)
    strip_shape = (window[0], across, _whole(tiles[1] + window[1], LANES) + LANES)
    row, col = np.indices(window).reshape(2, -1)
    places = np.ravel_multi_index((row, col % across, col // across), strip_shape)
    terms = places[classifier.terms]
    scales = (1 / levels[layout.crop(-MARGIN_PX, -MARGIN_PX).band_map(window)]).astype(float32)
    even_below = np.log2(EVEN_RATIO * step_energy(variance) + 1e-9)
    picture = np.empty((tiles[0], down, tiles[1] * across * len(mixing)), float32)

    def filter_rows(span: slice) -> None:
        strip = padded_zeros(strip_shape)
        features = padded_zeros((len(classifier.starts) - 1, strip_shape[2]))
        results = padded_zeros((tiles[1], filters.shape[2]))
        for i in range(span.start, span.stop):
            _take_strip(frame, rows[i * down :], cols, scales, strip)
            describe(strip.reshape(len(strip), -1), terms, classifier.starts, tiles[1], features)
            classes = _classify(features, classifier.weights, even_below, tiles[1])
            _filter_tiles(strip.reshape(-1), places, classes, filters, results)
            _lay_out(results, picture[i])

    for_spans(filter_rows, tiles[0], max(1, min(_TILES_PER_TASK // tiles[1], -(-tiles[0] // 2))))
    return picture.reshape(tiles[0] * down, -1, len(mixing))


def _whole(count: int, multiple: int) -> int:
    return count + -count % multiple


@kernel
def _take_strip(
    frame: np.ndarray, rows: np.ndarray, cols: np.ndarray, scales: np.ndarray, strip: np.ndarray
) -> None:
    across = strip.shape[1]
    for i in range(len(strip)):
        source = frame[rows[i]]
        for phase in range(across):
            line, scale = strip[i, phase], scales[i, phase]
            for j in range(uint64((len(cols) - phase + across - 1) // across)):
                line[j] = scale * source[uint64(cols[j * uint64(across) + uint64(phase)])]


@kernel
def _classify(
    features: np.ndarray, weights: np.ndarray, even_below: float, count: int
) -> np.ndarray:
    """Even tiles get the class after the last."""
    classes, width = np.zeros(count, np.int32), features.shape[1]
    best, scores = np.full(count, -np.inf, float32), np.empty(width, float32)
    for kind in range(len(weights)):
        for j in range(0, count, LANES):
            score = filled(weights[kind, len(features)])
            for feature in range(uint64(len(features))):
                score += weights[kind, feature] * load(features, np.int64(feature) * width + j)
            store(scores, j, score)
        for j in range(uint64(count)):
            classes[j] = np.int32(kind) if scores[j] > best[j] else classes[j]
            best[j] = max(best[j], scores[j])
    for j in range(count):
        if max(features[0, j], features[1, j]) < even_below:
            classes[j] = len(weights)
    return classes


@kernel
def _filter_tiles(
    strip: np.ndarray,
    places: np.ndarray,
    classes: np.ndarray,
    filters: np.ndarray,
    results: np.ndarray,
) -> None:
    kinds, pixels, outputs = filters.shape
    members, counts = np.empty((kinds, len(classes) + _TILES), np.int64), np.zeros(kinds, np.int64)
    for tile, kind in enumerate(classes):
        members[kind, counts[kind]] = tile
        counts[kind] += 1
    sums, weights = registers(_SUMS), registers(_VECTORS)
    for kind in range(kinds):
        group = members[kind]
        group[counts[kind] : counts[kind] + _TILES] = group[0]  # fills the last batch
        for first in range(0, counts[kind], _TILES):
            tiles = (group[first], group[first + 1], group[first + 2], group[first + 3])
            for output in range(0, outputs, _VECTORS * LANES):
                for i in range(_SUMS):
                    sums[i] = filled(0)
                for pixel in range(pixels):
                    for v in range(_VECTORS):
                        weights[v] = load(
                            filters, (kind * pixels + pixel) * outputs + output + v * LANES
                        )
                    for t in range(_TILES):
                        value = strip[uint64(places[uint64(pixel)] + tiles[t])]
                        for v in range(_VECTORS):
                            sums[t * _VECTORS + v] += value * weights[v]
                for t in range(_TILES):
                    for v in range(_VECTORS):
                        store(
                            results, tiles[t] * outputs + output + v * LANES, sums[t * _VECTORS + v]
                        )


@kernel
def _lay_out(results: np.ndarray, rows: np.ndarray) -> None:
    """From each tile's outputs to the picture's rows. A tile overwrites the one before's excess."""
    (tiles, stride), (down, length) = results.shape, rows.shape
    each = length // tiles
    for i in range(down):
        for tile in range(tiles):
            source, target = tile * stride + i * each, tile * each
            if target + each + LANES <= length:
                for j in range(0, each, LANES):
                    store(rows, i * length + target + j, load(results, source + j))
            else:
                for j in range(each):
                    rows[i, target + j] = results[tile, i * each + j]
