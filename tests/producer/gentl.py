"""The GenTL calls, answered for one `Device`. Numbers are those of the GenTL standard."""

import ctypes
import inspect
import struct
import time
from collections import deque

from tests.producer.features import describe
from tests.producer.packing import CODES

HANDLER = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_char_p, ctypes.POINTER(ctypes.c_uint64))
ERROR, NOT_IMPLEMENTED, IN_USE, DENIED, IO, TIMEOUT = -1001, -1003, -1004, -1005, -1010, -1011
LIBRARY, SYSTEM, INTERFACE, DEVICE, REMOTE, STREAM, EVENT = range(1, 8)
_NEW_BUFFER_EVENT = 1
_XML_ADDRESS = 0x10000
_EMPTY_XML = describe({})
_INT32, _UINT32, _UINT64, _POINTER, _BOOL, _SIZE = 5, 6, 8, 10, 11, 12
_PACKING = {_INT32: "<i", _UINT32: "<I", _UINT64: "<Q", _POINTER: "<Q", _BOOL: "<?", _SIZE: "<Q"}
_SYSTEM_INFO = dict.fromkeys(range(8), "Test") | {
    4: "Custom",
    8: (_INT32, 0),
    9: (_UINT32, 1),
    10: (_UINT32, 5),
}
_INTERFACE_INFO = {0: "Test", 1: "Test", 2: "Custom"}
_PORT_INFO = (
    dict.fromkeys((0, 1, 2, 4, 11, 12), "Device")
    | {3: "Custom"}
    | {key: (_BOOL, key in (5, 7, 8)) for key in range(5, 11)}
)


def _low(word):
    """The upper half of a 32-bit argument is undefined."""
    return word & 0xFFFFFFFF


def _put(address, packing, *values):
    if address:
        data = struct.pack(packing, *values)
        ctypes.memmove(address, data, len(data))


def _give(data, out, size):
    if out:
        ctypes.memmove(out, data, min(len(data), ctypes.c_size_t.from_address(size).value))
    _put(size, "<Q", len(data))


def _info(table, key, kind, out, size):
    value = table.get(_low(key))
    if value is None:
        return NOT_IMPLEMENTED
    if isinstance(value, str):
        _put(kind, "<i", 1)
        return _give(value.encode() + b"\0", out, size)
    _put(kind, "<i", value[0])
    return _give(struct.pack(_PACKING[value[0]], value[1]), out, size)


class Transport:
    """A method for each call that the driver makes. It returns an error code, or None."""

    def __init__(self, device):
        self.device = device
        self.bugs = []
        self._buffers, self._images, self._queued = {}, {}, deque()
        self._calls = {
            name.encode(): (method, len(inspect.signature(method).parameters))
            for name, method in inspect.getmembers(self, inspect.ismethod)
            if name[0].isupper()
        }

    def handle(self, name, arguments):
        if name not in self._calls:
            return NOT_IMPLEMENTED
        method, count = self._calls[name]
        try:
            given = arguments[:count]
            return self.device.error_of(name.decode(), given) or method(*given) or 0
        except Exception as error:  # noqa: BLE001 - it cannot pass through C, so it is raised later
            self.bugs.append(error)
            return ERROR

    def _open(self, handle, out=0):
        if handle in self.device.handles:
            return IN_USE
        self.device.handles.add(handle)
        return _put(out, "<Q", handle)

    def _close(self, handle):
        self.device.handles.discard(handle)

    def _xml(self, port):
        return self.device.xml if port == REMOTE else _EMPTY_XML

    def GCInitLib(self):
        return self._open(LIBRARY)

    def GCCloseLib(self):
        self._close(LIBRARY)

    def GCGetInfo(self, key, kind, out, size):
        return _info(_SYSTEM_INFO, key, kind, out, size)

    def GCGetLastError(self, code, out, size):
        _put(code, "<i", ERROR)
        _give(b"test producer\0", out, size)

    def TLOpen(self, out):
        return self._open(SYSTEM, out)

    def TLClose(self, system):
        self._close(system)

    def TLGetInfo(self, system, key, kind, out, size):
        return _info(_SYSTEM_INFO, key, kind, out, size)

    def TLUpdateInterfaceList(self, system, changed):
        _put(changed, "<?", True)

    def TLGetNumInterfaces(self, system, out):
        _put(out, "<I", 1)

    def TLGetInterfaceID(self, system, index, out, size):
        _give(b"Test\0", out, size)

    def TLGetInterfaceInfo(self, system, name, key, kind, out, size):
        return _info(_INTERFACE_INFO, key, kind, out, size)

    def TLOpenInterface(self, system, name, out):
        return self._open(INTERFACE, out)

    def IFGetInfo(self, interface, key, kind, out, size):
        return _info(_INTERFACE_INFO, key, kind, out, size)

    def IFGetNumDevices(self, interface, out):
        _put(out, "<I", int(self.device.plugged))

    def IFGetDeviceInfo(self, interface, name, key, kind, out, size):
        return self.DevGetInfo(DEVICE, key, kind, out, size)

    def IFOpenDevice(self, interface, name, access, out):
        if self.device.busy:
            return DENIED
        self.device.link_alive = self.device.plugged
        return self._open(DEVICE, out)

    def DevClose(self, device):
        self.device.stop()
        self.device.in_flight.clear()
        self._close(device)

    def DevGetInfo(self, device, key, kind, out, size):
        camera = self.device
        table = {0: "Test", 1: camera.vendor, 2: "Test camera", 3: "Custom", 4: "Test camera"}
        table |= {5: (_INT32, 4 if camera.busy else 1), 7: camera.serial}
        return _info(table, key, kind, out, size)

    def DevGetPort(self, device, out):
        _put(out, "<Q", REMOTE)

    def DevOpenDataStream(self, device, name, out):
        return self._open(STREAM, out)

    def DSClose(self, stream):
        self._close(EVENT)  # a module's events end with it
        self._close(stream)

    IFClose = TLClose
    IFUpdateDeviceList = TLUpdateInterfaceList
    IFGetDeviceID = DevGetDataStreamID = TLGetInterfaceID
    DevGetNumDataStreams = GCGetNumPortURLs = TLGetNumInterfaces

    def GCGetPortInfo(self, port, key, kind, out, size):
        return _info(_PORT_INFO, key, kind, out, size)

    def GCGetPortURLInfo(self, port, index, key, kind, out, size):
        url = f"local:test.xml;{_XML_ADDRESS:x};{len(self._xml(port)):x}"
        return _info({0: url} | dict.fromkeys(range(1, 6), (_INT32, 1)), key, kind, out, size)

    def GCReadPort(self, port, address, out, size):
        if port == REMOTE and not self.device.link_alive:
            return IO
        if address >= _XML_ADDRESS:
            return _give(self._xml(port), out, size)
        return _give(self.device.read(address // 8), out, size)

    def GCWritePort(self, port, address, data, size):
        if not self.device.link_alive:
            return IO
        return None if self.device.write(address // 8, ctypes.string_at(data, 8)) else DENIED

    def GCRegisterEvent(self, module, event, out):
        return self._open(EVENT, out) if _low(event) == _NEW_BUFFER_EVENT else NOT_IMPLEMENTED

    def GCUnregisterEvent(self):
        self._close(EVENT)

    def EventGetInfo(self, event, key, kind, out, size):
        table = {0: (_INT32, _NEW_BUFFER_EVENT), 1: (_SIZE, 0), 3: (_SIZE, 16), 4: (_SIZE, 16)}
        return _info(table, key, kind, out, size)

    def EventGetData(self, event, out, size, timeout_ms):
        until_s, in_flight = time.perf_counter() + timeout_ms / 1000, self.device.in_flight
        while not (in_flight and self._queued and in_flight[0].due_s <= time.perf_counter()):
            if time.perf_counter() >= until_s:
                return TIMEOUT
            time.sleep(0.0003)
        address = self._queued.popleft()
        room, user = self._buffers[address]
        image = self._images[address] = in_flight.popleft()
        ctypes.memmove(address, image.data.ctypes.data, min(image.data.size, room))
        return _give(struct.pack("<QQ", address, user), out, size)

    def EventFlush(self):
        """Frames wait in `in_flight`, not in the event."""

    EventKill = DSStartAcquisition = EventFlush

    def DSStopAcquisition(self):
        return None if self.device.link_alive else IO

    def DSGetInfo(self, stream, key, kind, out, size):
        table = {0: "Test", 3: (_SIZE, len(self._buffers)), 9: (_BOOL, False), 10: "Custom"}
        return _info(table | {12: (_SIZE, 1)}, key, kind, out, size)

    def DSAnnounceBuffer(self, stream, address, size, user, out):
        self._buffers[address] = size, user
        return self._open(address, out)

    def DSQueueBuffer(self, stream, address):
        ctypes.memset(address, 0xA5, min(self._buffers[address][0], 64))  # no longer the reader's
        self._queued.append(address)

    def DSFlushQueue(self):
        self._queued.clear()

    def DSRevokeBuffer(self, stream, address, out, user):
        if address in self._queued:
            return IN_USE
        _put(out, "<Q", address)
        _put(user, "<Q", self._buffers.pop(address)[1])
        self._images.pop(address, None)
        return self._close(address)

    def DSGetBufferInfo(self, stream, address, key, kind, out, size):
        room, user = self._buffers[address]
        table = {0: (_POINTER, address), 1: (_SIZE, room), 2: (_POINTER, user), 8: "Custom"}
        if image := self._images.get(address):
            table |= {
                3: (_UINT64, image.stamp % 2**64),
                7: (_BOOL, image.incomplete),
                9: (_SIZE, image.data.size),
                10: (_SIZE, image.shape[1]),
                11: (_SIZE, image.shape[0]),
                14: (_SIZE, self.device.padding_bytes),
                16: (_UINT64, image.frame_id),
                19: (_SIZE, 1),
                20: (_UINT64, CODES[self.device.pixel_format]),
            }
        return _info(table, key, kind, out, size)
