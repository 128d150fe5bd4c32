"""The driver, open on the test producer."""

from contextlib import closing, contextmanager

from drivers.genicam import GenicamCamera
from tests.producer import running_producer


def open_camera(producer, mosaic=None, **settings):
    return closing(GenicamCamera(GenicamCamera.Settings(cti=producer.cti, **settings), mosaic))


@contextmanager
def connected(build_dir, source=None, settings=None, mosaic=None, **options):
    with (
        running_producer(build_dir, source, **options) as producer,
        open_camera(producer, mosaic, **settings or {}) as camera,
    ):
        yield producer, camera
