"""One open camera: its nodes and its stream of buffers."""

from contextlib import ExitStack, suppress
from functools import partial

from drivers.errors import DeviceError
from drivers.genicam.buffers import Buffers
from drivers.genicam.discovery import FoundCamera, Producer
from drivers.genicam.library import (
    PRODUCER_ERRORS,
    RemoteDevice,
    gentl,
    in_words,
    optional,
    release,
)
from drivers.genicam.nodes import Nodes

_TAKEN = (gentl.AccessDeniedException, gentl.ResourceInUseException, gentl.BusyException)


class Link:
    """It owns the producer, and closes it even if the camera cannot be opened."""

    def __init__(self, producer: Producer, camera: FoundCamera, buffers: int) -> None:
        self.camera, self.streaming = camera, False
        with ExitStack() as steps:
            steps.callback(producer.close)
            step = "it cannot be opened"
            try:
                device = producer.entry_of(camera).create_device()
                device.open(gentl.DEVICE_ACCESS_FLAGS_LIST.DEVICE_ACCESS_EXCLUSIVE)
                steps.callback(release, device)
                step = "the description of its settings cannot be read"
                node_map = RemoteDevice(module=device).node_map
                steps.callback(optional, node_map.disconnect)
                self.nodes = Nodes(node_map, str(camera))
                if not self.nodes.find("Width") or not self.nodes.find("Height"):
                    raise ValueError("it has no Width and Height")
                step = "its producer gives no stream of frames"
                self.buffers = Buffers(device, buffers)
            except (
                *PRODUCER_ERRORS,
                ValueError,
                LookupError,
                NotImplementedError,
                OSError,
            ) as error:
                if isinstance(error, _TAKEN) and step == "it cannot be opened":
                    problem = (
                        "it is busy, or you may not use it. Close any other program that holds it."
                    )
                else:
                    problem = f"{step} ({in_words(error)}). Try it in the vendor's own viewer."
                raise DeviceError(str(camera), problem) from None
            steps.callback(self.buffers.close)
            steps.callback(self.stop)
            self.close = steps.pop_all().close

    def listen(self) -> None:
        """Make the producer ready for frames, with the camera still stopped."""
        if not self.buffers.are_open:
            payload_bytes = self.buffers.payload_bytes or self.nodes.get("PayloadSize")
            self.nodes.offer("TLParamsLocked", 1)
            self.buffers.open(payload_bytes)

    def start(self) -> None:
        self.listen()
        self.nodes.execute("AcquisitionStart")
        self.streaming = True

    def stop(self) -> None:
        """End the stream, and discard every frame in it. It never fails."""
        if self.buffers.are_open:
            self.streaming = False
            with suppress(DeviceError, *PRODUCER_ERRORS):
                optional(partial(self.nodes.execute, "AcquisitionStop"))
                self.nodes.offer("TLParamsLocked", 0)
            self.buffers.discard()
