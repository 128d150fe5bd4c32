import csv
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import cosine

from app.cube import spectra
from app.cube.maps import band_ratio, rms_difference, spectral_angle_deg
from app.files import Raster
from app.formats.spectra_csv import write_spectra
from calibration import Calibration
from calibration.steps.dark import Dark
from calibration.steps.flat import Flat
from drivers import CameraSettings, Frame, Roi
from recon import InputError, Layout

NM = (480.0, 520.0, 560.0, 600.0)
LAYOUT = Layout([[2, 0], [3, 1]], NM)
TRUE = np.array([0.25, 0.5, 0.75, 1.0])


@pytest.fixture
def values(monkeypatch):
    monkeypatch.setattr("app.cube.maps._STRIP_VALUES", 60)  # so that there are several strips
    return np.random.default_rng(0).random((7, 9, 4), np.float32)


@pytest.fixture
def shot():
    """A 2 ms frame of the reflectance TRUE, with a hot, a dead and a saturated pixel."""
    roi, shape = Roi(4, 6, 8, 9), (8, 9)
    gain = 4.0 * np.random.default_rng(1).integers(50, 100, shape).astype(np.float32)
    counts = (30 + 2 * gain * TRUE[LAYOUT.band_map(shape)]).astype(np.uint16)
    hot, dead = np.zeros((2, *shape), bool)
    hot[0, 0] = dead[2, 1] = True
    counts[0, 0], counts[2, 1], counts[5, 5] = 900, 0, 1023
    dark = Dark(
        offset_counts=np.full(shape, 30, np.float32),
        counts_per_ms=np.zeros(shape, np.float32),
        hot=hot,
        read_noise_counts=1.0,
        error_counts=0.1,
        saturation_counts=1023,
        frames=4,
    )
    flat = Flat(
        counts_per_ms=gain,
        dead=dead,
        leak=np.zeros(shape, np.float32),
        counts_per_electron=None,
        relative_error=0.0,
        exposure_ms=1.0,
        level=0.5,
        frames=4,
    )
    settings = CameraSettings(exposure_ms=2.0, gain_db=0.0, roi=roi)
    frame = Frame(counts=counts, frame_id=0, started_s=0.0, settings=settings)
    return frame, Calibration(roi=roi, dark=dark, flat=flat)


def of_frame(frame, place, layout=LAYOUT, **options):
    return spectra.frame_spectrum(frame, layout, place, saturation_counts=1023, **options)


def test_a_region_has_the_mean_and_spread_of_its_finite_values(values):
    values += 1e4
    values[2, 3, 1], values[3, 3, 1], values[..., 2] = np.nan, np.inf, np.nan
    found = spectra.cube_spectrum(Raster(values, NM), Roi(1, 2, 5, 6))
    region = np.ma.masked_invalid(values[1:6, 2:8].astype(float).reshape(-1, 4))
    np.testing.assert_allclose(found.mean, region.mean(axis=0).filled(np.nan))
    np.testing.assert_allclose(found.spread, region.std(axis=0).filled(np.nan), rtol=1e-5)
    assert found.pixels.tolist() == [30, 28, 0, 30]
    with pytest.raises(InputError, match="not within"):
        spectra.cube_spectrum(Raster(values), Roi(5, 0, 3, 1))


def test_a_frame_gives_reflectance_without_its_bad_pixels(shot):
    frame, calibration = shot
    found = of_frame(frame, Roi(1, 1, 6, 6), calibration=calibration, reflectance=True)
    np.testing.assert_allclose(found.mean, TRUE, rtol=1e-6)
    np.testing.assert_allclose(found.spread, 0, atol=1e-6)
    assert (found.pixels.tolist(), found.place) == ([15, 15, 15, 16], Roi(0, 0, 8, 8))


def test_a_pin_on_a_frame_reads_its_macro_pixel_in_counts(shot):
    frame, calibration = shot
    counts = frame.counts
    raw = of_frame(frame, Roi(3, 5, 1, 1))
    assert raw.mean.tolist() == [counts[2, 5], counts[3, 5], counts[2, 4], counts[3, 4]]
    above_dark = of_frame(frame, Roi(3, 5, 1, 1), calibration=calibration)
    np.testing.assert_array_equal(above_dark.mean, raw.mean - 30)
    assert of_frame(frame, Roi(2, 0, 1, 1), calibration=calibration).pixels.tolist() == [0, 1, 1, 1]
    assert of_frame(frame, Roi(7, 8, 1, 1)).pixels.min() == 1  # the edge cuts this macro-pixel
    with pytest.raises(InputError, match="flat"):
        of_frame(frame, Roi(0, 0, 1, 1), calibration=calibration.without("flat"), reflectance=True)


def test_a_layout_that_is_no_mosaic_is_read_by_its_map(shot):
    layout = Layout.random((24, 24), 4)
    frame = replace(shot[0], counts=(10 * layout.tile).astype(np.uint16))
    assert of_frame(frame, Roi(11, 19, 1, 1), layout).mean.tolist() == [0, 10, 20, 30]


def test_the_maps_agree_with_scipy_and_numpy(values):
    reference, other = values[3, 4].astype(float), values[::-1].copy()
    values[0, 0, 1], values[1, 1] = np.nan, 0
    angles = spectral_angle_deg(values, reference)
    for pixel, bands in (((6, 8), [0, 1, 2, 3]), ((0, 0), [0, 2, 3])):
        expected = np.arccos(1 - cosine(values[pixel][bands].astype(float), reference[bands]))
        assert angles[pixel] == pytest.approx(np.degrees(expected), rel=1e-5)
    assert angles[3, 4] < 1e-4 and np.isnan(angles[1, 1])
    expected = np.sqrt(np.nanmean((values - other) ** 2, axis=2))
    np.testing.assert_allclose(rms_difference(values, other), expected, rtol=1e-5)
    ratio = band_ratio(values, 3, 0)
    assert ratio[2, 2] == values[2, 2, 3] / values[2, 2, 0] and np.isnan(ratio[1, 1])
    small, large = np.full((2, 1, 1, 1), 1, np.uint16) * np.uint16([1, 4])[:, None, None, None]
    assert rms_difference(small, large).item() == 3


def test_numpy_reads_the_table(values, tmp_path):
    cube = Raster(values, NM, provenance={"units": "counts", "calibration": "dark, flat"})
    found = [spectra.cube_spectrum(cube, place) for place in (Roi(1, 2, 1, 1), Roi(0, 1, 3, 4))]
    path = write_spectra(tmp_path / "s.csv", found, provenance={"version": "1"})
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    assert table[:, :2].tolist() == [list(pair) for pair in enumerate(NM)]
    np.testing.assert_array_equal(table[:, 2].astype(np.float32), values[1, 2])
    np.testing.assert_allclose(table[:, 6], values[:3, 1:5].std(axis=(0, 1)), rtol=1e-5)
    assert np.genfromtxt(path, delimiter=",", names=True)["wavelength_nm"].tolist() == list(NM)
    assert path.read_text("ascii").splitlines()[0].split(",")[5:] == [
        "mean: spectrum (2) [counts]",
        "spread: spectrum (2) [counts]",
        "pixels: spectrum (2) [x=1 y=0 width=4 height=3 | version=1 | calibration=dark + flat]",
    ]


@pytest.mark.parametrize("name", ['a, "b"', "two\r\nlines", "Blätter 葉", "=1+1", "+x", "-x", "@x"])
def test_names_stay_text(values, tmp_path, name):
    spectrum = replace(spectra.cube_spectrum(Raster(values), Roi(0, 0, 1, 1)), name=name)
    path = write_spectra(tmp_path / "s.csv", [spectrum])
    with path.open(encoding="utf-8-sig", newline="") as stream:
        headings, *rows = csv.reader(stream)
    assert headings[:2] == ["band", f"mean: {' '.join(name.split())} [unknown units]"]
    assert all(heading[0].isalpha() for heading in headings)
    assert [len(row) for row in rows] == [len(headings)] * 4
    assert path.read_bytes().startswith(b"\xef\xbb\xbf") != name.isascii()


def test_spectra_of_other_bands_get_their_own_rows_and_no_file_is_lost(values, tmp_path):
    cubes = Raster(values, NM), Raster(values[..., :2], (480.0, 500.0))
    found = [spectra.cube_spectrum(cube, Roi(0, 0, 1, 1)) for cube in cubes]
    path = write_spectra(tmp_path / "s.csv", found)
    with pytest.raises(InputError, match="already exists"):
        write_spectra(path, found[:1])
    table = np.genfromtxt(path, delimiter=",", skip_header=1)
    assert table[:, 1].tolist() == [480, 500, 520, 560, 600]
    np.testing.assert_allclose(table[:, 2], np.insert(values[0, 0], 1, np.nan))
    np.testing.assert_allclose(table[:, 5], [*values[0, 0, :2], *[np.nan] * 3])
