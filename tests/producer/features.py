"""The test camera's nodes, and the GenICam XML that describes them."""

import struct
from dataclasses import dataclass

from tests.producer.packing import CODES

_OLD_NAMES = {
    "ExposureTime": "ExposureTimeAbs",
    "Gain": "GainRaw",
    "AcquisitionFrameRate": "AcquisitionFrameRateAbs",
    "TimestampLatch": "GevTimestampControlLatch",
    "TimestampLatchValue": "GevTimestampValue",
}
_NAMES = {
    "standard": {},
    "old": _OLD_NAMES,
    "photonfocus": {"AcquisitionFrameRateEnable": "EnAcquisitionFrameRate"},
}


@dataclass
class Feature:
    kind: str
    value: object = 0
    extra: str = ""
    choices: dict | None = None

    def read(self):
        value = self.choices[self.value] if self.choices else self.value
        return struct.pack("<d" if self.kind == "Float" else "<q", value)

    def parse(self, data):
        (value,) = struct.unpack("<d" if self.kind == "Float" else "<q", data)
        return {code: name for name, code in self.choices.items()}[value] if self.choices else value


def _number(kind, value, least, most, more=""):
    return Feature(kind, value, f"<Min>{least}</Min><Max>{most}</Max>{more}")


def _choice(*names):
    return Feature("Enumeration", names[0], choices={name: i for i, name in enumerate(names)})


def features(shape, steps, formats, exposure_range_ms, dialect):
    """By their standard names, in the awkward state that another program might have left."""
    gains = {
        "standard": _number("Float", 0.0, 0, 12, "<Unit>dB</Unit>"),
        "old": _number("Integer", 0, 0, 120),
        "photonfocus": _number("Float", 1.0, 1, 4),
    }
    nodes = {
        "PixelFormat": Feature("Enumeration", formats[0], choices={f: CODES[f] for f in formats}),
        "ExposureTime": _number("Float", 4000.0, *(1000 * ms for ms in exposure_range_ms)),
        "Gain": gains[dialect],
        "AcquisitionFrameRate": _number("Float", 500.0, 1, 1000),
        "AcquisitionFrameRateEnable": Feature("Boolean", 1),
        "AcquisitionMode": _choice("SingleFrame", "Continuous"),
        "ExposureAuto": _choice("Continuous", "Off"),
        "GainAuto": _choice("Continuous", "Off"),
        "BinningHorizontal": _number("Integer", 2, 1, 4),
        "BinningVertical": _number("Integer", 2, 1, 4),
        "ReverseX": Feature("Boolean", 1),
        "ReverseY": Feature("Boolean", 1),
        "BlackLevel": _number("Float", 0.0, 0, 255),
        "DeviceTemperature": _number("Float", 41.5, -40, 125),
        "TriggerSelector": _choice("FrameStart"),
        "TriggerMode": _choice("Off", "On"),
        "TriggerSource": _choice("Line0", "Line1", "Software"),
        "TimestampLatchValue": Feature("Integer"),
        "PayloadSize": Feature("Integer"),
    }
    for command in ("AcquisitionStart", "AcquisitionStop", "TriggerSoftware", "TimestampLatch"):
        nodes[command] = Feature("Command", 0, "<CommandValue>1</CommandValue>")
    axes = zip(("Height", "Width"), ("OffsetY", "OffsetX"), shape, steps, strict=True)
    for size, offset, full, step in axes:
        nodes[size] = _number("Integer", full, step, full, f"<Inc>{step}</Inc>")
        nodes[offset] = _number("Integer", 0, 0, full - step, f"<Inc>{step}</Inc>")
    return nodes


def describe(nodes, dialect="standard", without=()):
    """Node i is the 8-byte register at address 8 i."""
    body = ""
    for index, (standard, node) in enumerate(nodes.items()):
        if standard in without:
            continue
        name = _NAMES[dialect].get(standard, standard)
        entries = "".join(
            f'<EnumEntry Name="{choice}"><Value>{code}</Value></EnumEntry>'
            for choice, code in (node.choices or {}).items()
        )
        register = "FloatReg" if node.kind == "Float" else "IntReg"
        sign = "" if node.kind == "Float" else "<Sign>Signed</Sign>"
        body += (
            f'<{node.kind} Name="{name}">{entries}<pValue>Reg{index}</pValue>{node.extra}'
            f'</{node.kind}><{register} Name="Reg{index}"><Address>{8 * index}</Address>'
            "<Length>8</Length><AccessMode>RW</AccessMode><pPort>Device</pPort>"
            f"<Cachable>NoCache</Cachable>{sign}<Endianess>LittleEndian</Endianess></{register}>"
        )
    guid = "6d6f7361-6963-616d-0000-000000000001"
    return (
        '<?xml version="1.0" encoding="utf-8"?><RegisterDescription ModelName="Test" '
        'VendorName="mosaicam" StandardNameSpace="None" SchemaMajorVersion="1" '
        'SchemaMinorVersion="1" SchemaSubMinorVersion="0" MajorVersion="1" MinorVersion="0" '
        f'SubMinorVersion="0" ProductGuid="{guid}" VersionGuid="{guid}" '
        'xmlns="http://www.genicam.org/GenApi/Version_1_1"><Category Name="Root"/>'
        f'{body}<Port Name="Device"/></RegisterDescription>'
    ).encode()
