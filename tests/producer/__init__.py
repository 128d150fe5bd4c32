"""A GenTL producer for tests and benchmarks. It serves only the process that runs it."""

import ctypes
import os
import subprocess
from contextlib import contextmanager
from pathlib import Path

from tests.producer.device import Device, Faults
from tests.producer.gentl import HANDLER, Transport

__all__ = ["Faults", "running_producer"]


@contextmanager
def running_producer(build_dir, source=None, **options):
    """Yield a `Device`, which describes the options, with the producer's file as `cti`.

    Producers that run at the same time need folders of their own.
    """
    cti = Path(build_dir) / "mosaicam_test.cti"
    if not cti.exists():
        cti.parent.mkdir(parents=True, exist_ok=True)
        code = Path(__file__).with_name("forward.c")
        compiler = os.environ.get("CC", "cc")
        subprocess.run([compiler, "-shared", "-fPIC", "-o", cti, code], check=True, timeout=60)
    library = ctypes.CDLL(str(cti.resolve()))
    device = Device(source, **options)
    device.cti = cti
    transport = Transport(device)
    handler = HANDLER(transport.handle)
    library.set_handler(handler)
    try:
        yield device
    finally:
        library.set_handler(None)
        device.stop()
    if transport.bugs:
        raise transport.bugs[0]
