import numpy as np
import pytest

from recon import InputError, Layout


def test_the_papers_tile():
    expected = [[3, 4, 2, 1], [11, 12, 10, 9], [15, 16, 14, 13], [7, 8, 6, 5]]
    assert (Layout.imec4x4().tile + 1).tolist() == expected


@pytest.mark.parametrize("side", [3, 4, 5])
def test_a_crop_keeps_each_pixels_band(side):
    layout = Layout.mosaic(side)
    whole = layout.band_map((31, 37))
    for row, col in [(0, 0), (1, 2), (7, 3)]:
        assert np.array_equal(layout.crop(row, col).band_map((20, 21)), whole[row:, col:][:20, :21])


def test_a_whole_map_of_a_mosaic_is_that_mosaic():
    assert Layout(Layout.imec4x4().band_map((30, 45))) == Layout.imec4x4()


def test_random_layouts_are_seeded_and_even():
    layout = Layout.random((33, 35), 7, seed=3)
    assert layout == Layout.random((33, 35), 7, seed=3) != Layout.random((33, 35), 7, seed=4)
    assert not layout.is_mosaic
    assert np.bincount(layout.tile.ravel()).tolist() == [165] * 7


def test_tiled_layouts_are_blocks():
    expected = np.kron(np.arange(6).reshape(2, 3), np.ones((10, 9), int))
    assert np.array_equal(Layout.tiled((20, 27), (2, 3)).band_map((20, 27)), expected)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([[1, 2], [3, 4]],), "from 0"),
        (([[0, 1], [3, 4]],), "band 2"),
        (([[0, 0.5]],), "whole"),
        (([0, 1],), "2-D"),
        (([[0, 1]], [500]), "2 bands but 1"),
        (([[0, 1]], [0.5, 0.6]), "nanometres"),
        (([[0, 1]], [600, 500]), "rising"),
    ],
)
def test_bad_layouts_name_the_cause(arguments, cause):
    with pytest.raises(InputError, match=cause):
        Layout(*arguments)
