import numpy as np
import pytest

from drivers.genicam.pixels import decode, depth_bits
from tests.producer.packing import CODES, pack


@pytest.mark.parametrize("pixel_format", CODES)
def test_decoding_undoes_an_independent_packer_at_every_width_and_padding(pixel_format):
    rng = np.random.default_rng(0)
    for cols in range(1, 10):
        for padding in (0, 1, 4):
            counts = rng.integers(0, 2 ** depth_bits(pixel_format), (3, cols), np.uint16)
            data = pack(counts, pixel_format, padding)
            decoded = decode(data, pixel_format, counts.shape, padding)
            assert decoded.dtype == np.uint16 and not np.shares_memory(decoded, data)
            np.testing.assert_array_equal(decoded, counts)
            assert decode(data[: -padding - 1], pixel_format, counts.shape, padding) is None


@pytest.mark.parametrize(
    ("pixel_format", "data", "counts"),
    [
        ("Mono12p", "bc3a12", [0xABC, 0x123]),
        ("Mono12Packed", "ab3c12", [0xABC, 0x123]),
        ("Mono10Packed", "ff2100", [0x3FD, 0x002]),
        ("Mono10p", "ff07000080", [0x3FF, 0x001, 0, 0x200]),
    ],
)
def test_bytes_worked_out_by_hand(pixel_format, data, counts):
    raw = np.frombuffer(bytes.fromhex(data), np.uint8)
    assert decode(raw, pixel_format, (1, len(counts)), 0).tolist() == [counts]
