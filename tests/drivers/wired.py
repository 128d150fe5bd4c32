"""A simulated bench behind the real drivers: genicam for its camera, pyserial for its SLM."""

from contextlib import contextmanager
from types import SimpleNamespace

from tests.drivers.serial_link import served
from tests.producer import running_producer

RIG_FILE = """
[camera]
driver = "genicam"
cti = '{cti}'
layout = "imec4x4"
wavelengths_nm = {wavelengths_nm}
timeout_s = 0.5

[slm]
driver = "serial"
port = '{port}'
baud = 4000000
settle_ms = 0
timeout_s = 1

[optics]
bin_px = {optics.bin_px}
first_zero_px = {optics.first_zero_px}
"""


@contextmanager
def wired(bench, folder):
    """Yields `rig_file`, and the `producer` and `link` through which faults come."""
    bench.psf  # noqa: B018 - which forms the waves now, and not within the first frame's deadline
    with running_producer(folder, bench.camera) as producer, served(bench.slm) as link:
        text = RIG_FILE.format(
            cti=producer.cti,
            port=link.port,
            wavelengths_nm=list(bench.camera.layout.wavelengths_nm),
            optics=bench.settings.optics,
        )
        (rig_file := folder / "rig.toml").write_text(text, encoding="utf-8")
        yield SimpleNamespace(rig_file=rig_file, producer=producer, link=link)
