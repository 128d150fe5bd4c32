"""One open camera as harvesters gives it: its nodes and its stream of buffers."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from genicam import genapi, gentl

from drivers.errors import DeviceError
from drivers.genicam.discovery import select
from drivers.genicam.library import Callback, ParameterKey, ParameterSet
from drivers.genicam.nodes import Nodes
from drivers.genicam.pixels import decode
from drivers.genicam.settings import GenicamSettings

LINK_ERRORS = (gentl.GenericException, genapi.GenericException)
_UNREPORTED = (
    gentl.NotImplementedException,
    gentl.NotAvailableException,
    gentl.NoDataException,
    gentl.InvalidParameterException,
    gentl.InvalidIdException,
)
_SHORTEST_WAIT_S = 0.001  # harvesters takes 0 for no limit


class Delivery:
    """A filled buffer, on loan. What the producer does not report is 0."""

    def __init__(self, buffer: Any) -> None:
        self._buffer = buffer
        self.frame_id = self._fact("frame_id")
        self.stamp = self._fact("timestamp")

    def counts(self, pixel_format: str, shape: tuple[int, int]) -> np.ndarray | None:
        """A copy of the image, or None if the buffer does not hold a whole one of this shape."""
        if (self._fact("height") or shape[0], self._fact("width") or shape[1]) != shape:
            return None
        data = np.frombuffer(self._buffer.raw_buffer, np.uint8)
        image = data[self._fact("image_offset") : self._fact("size_filled") or None]
        return decode(image, pixel_format, shape, self._fact("padding_x"))

    def _fact(self, name: str) -> int:
        try:
            return int(getattr(self._buffer, name))
        except _UNREPORTED:
            return 0


class _Tally(Callback):
    count = 0

    def emit(self, context: object = None) -> None:
        self.count += 1


class Link:
    """Never made on the main thread, where harvesters would take over Ctrl-C."""

    def __init__(self, settings: GenicamSettings) -> None:
        self._producer, self.camera = select(settings.cti, settings.serial)
        try:
            self._acquirer = self._producer.harvester.create(
                self._producer.cameras.index(self.camera),
                config=ParameterSet({ParameterKey.ENABLE_AUTO_CHUNK_DATA_UPDATE: False}),
            )
        except BaseException as error:
            with suppress(*LINK_ERRORS):
                self._producer.close()
            if not isinstance(error, LINK_ERRORS):
                raise
            taken = gentl.AccessDeniedException, gentl.ResourceInUseException, gentl.BusyException
            raise DeviceError(
                str(self.camera),
                "it is busy, or you may not use it. Close any other program that holds it."
                if isinstance(error, taken)
                else f"it cannot be opened ({error}). Check its cable and power.",
            ) from None
        acquirer = self._acquirer
        acquirer.num_buffers = max(settings.buffers, acquirer.min_num_buffers)
        self._incomplete = _Tally()
        acquirer.add_callback(acquirer.Events.INCOMPLETE_BUFFER, self._incomplete)
        self.nodes = Nodes(acquirer.remote_device.node_map, str(self.camera))

    @property
    def streaming(self) -> bool:
        return self._acquirer.is_acquiring()

    @property
    def buffers(self) -> int:
        return self._acquirer.num_buffers

    def start(self) -> None:
        self._acquirer.start()

    def stop(self) -> None:
        """End the stream, and discard every frame in it."""
        self._acquirer.stop()

    @contextmanager
    def receive(self, timeout_s: float) -> Iterator[tuple[bool, Delivery | None]]:
        """Whether a buffer came in time, and the buffer if it is complete."""
        before = self._incomplete.count
        buffer = self._acquirer.try_fetch(timeout=max(timeout_s, _SHORTEST_WAIT_S), is_raw=True)
        if buffer is None:
            yield self._incomplete.count > before, None
            return
        try:
            yield True, Delivery(buffer)
        finally:
            buffer.parent.queue_buffer(buffer)

    def close(self) -> None:
        """On a dead link any step may fail, and the rest must still be taken."""
        acquirer, streams = self._acquirer, list(self._acquirer.data_streams)
        device = acquirer.device
        if not _succeeds(acquirer.stop):
            for stream in streams:
                _succeeds(stream.stop_acquisition, gentl.ACQ_STOP_FLAGS_LIST.ACQ_STOP_FLAGS_KILL)
        # Unlike destroy(), this also drops the finalizer that would keep the acquirer for ever.
        if not _succeeds(acquirer.__exit__, None, None, None):
            for module in (*streams, device):
                _succeeds(module.close)
        self._producer.harvester.image_acquirers.clear()
        _succeeds(self._producer.close)

    def leave_at_exit(self) -> None:
        """For a link that hangs: harvesters would close it as the program ends, and hang too."""
        for owner in self._acquirer, self._producer.harvester:
            owner._finalizer.atexit = False


def _succeeds(step: Callable[..., object], *arguments: object) -> bool:
    try:
        step(*arguments)
    except LINK_ERRORS:
        return False
    return True
