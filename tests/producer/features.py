"""The test camera's nodes, and the GenICam XML that describes them."""

import re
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
    access: str = "RW"
    is_refused: bool = False  # the description allows a write, but the device does not
    most: object = None  # a function of the device, for a limit that depends on other nodes

    def read(self):
        value = self.choices[self.value] if self.choices else self.value
        return struct.pack("<d" if self.kind == "Float" else "<q", value)

    def parse(self, data):
        (value,) = struct.unpack("<d" if self.kind == "Float" else "<q", data)
        return {code: name for name, code in self.choices.items()}[value] if self.choices else value


def number(kind, value, least, most, more=""):
    return Feature(kind, value, f"<Min>{least}</Min><Max>{most}</Max>{more}")


def choice(*names):
    return Feature("Enumeration", names[0], choices={name: i for i, name in enumerate(names)})


def features(shape, steps, formats, exposure_range_ms, dialect):
    """By their standard names, in the awkward state that another program might have left."""
    gains = {
        "standard": number("Float", 0.0, 0, 12, "<Unit>dB</Unit>"),
        "old": number("Integer", 0, 0, 120),
        "photonfocus": number("Float", 1.0, 1, 4),
    }
    nodes = {
        "PixelFormat": Feature("Enumeration", formats[0], choices={f: CODES[f] for f in formats}),
        "ExposureTime": number("Float", 4000.0, *(1000 * ms for ms in exposure_range_ms)),
        "Gain": gains[dialect],
        "AcquisitionFrameRate": number("Float", 500.0, 1, 1000),
        "AcquisitionFrameRateEnable": Feature("Boolean", 1),
        "AcquisitionMode": choice("SingleFrame", "Continuous"),
        "ExposureAuto": choice("Continuous", "Off"),
        "GainAuto": choice("Continuous", "Off"),
        "BinningHorizontal": number("Integer", 2, 1, 4),
        "BinningVertical": number("Integer", 2, 1, 4),
        "ReverseX": Feature("Boolean", 1),
        "ReverseY": Feature("Boolean", 1),
        "BlackLevel": number("Float", 0.0, 0, 255),
        "DeviceTemperature": number("Float", 41.5, -40, 125),
        "TriggerSelector": choice("FrameStart"),
        "TriggerMode": choice("Off", "On"),
        "TriggerSource": choice("Line0", "Line1", "Software"),
        "TimestampLatchValue": Feature("Integer"),
        "PayloadSize": Feature("Integer"),
    }
    for command in ("AcquisitionStart", "AcquisitionStop", "TriggerSoftware", "TimestampLatch"):
        nodes[command] = Feature("Command", 0, "<CommandValue>1</CommandValue>")
    axes = zip(("Height", "Width"), ("OffsetY", "OffsetX"), shape, steps, strict=True)
    for size, offset, full, step in axes:
        nodes[size] = number("Integer", full, step, full, f"<Inc>{step}</Inc>")
        nodes[offset] = number("Integer", 0, 0, full - step, f"<Inc>{step}</Inc>")
    return nodes


def describe(nodes, dialect="standard", without=()):
    """Node i is the 8-byte register at address 8 i."""
    body = listed = ""
    for index, (standard, node) in enumerate(nodes.items()):
        if standard in without:
            continue
        name = _NAMES[dialect].get(standard, standard)
        listed += f"<pFeature>{name}</pFeature>"
        extra = node.extra
        if node.most:
            limit = f"<pMax>Reg{list(nodes).index(standard + 'Max')}</pMax>"
            extra = re.sub("<Max>.*</Max>", limit, extra)
        entries = "".join(
            f'<EnumEntry Name="{choice}"><Value>{code}</Value></EnumEntry>'
            for choice, code in (node.choices or {}).items()
        )
        register = "FloatReg" if node.kind == "Float" else "IntReg"
        sign = "" if node.kind == "Float" else "<Sign>Signed</Sign>"
        body += (
            f'<{node.kind} Name="{name}">{entries}<pValue>Reg{index}</pValue>{extra}'
            f'</{node.kind}><{register} Name="Reg{index}"><Address>{8 * index}</Address>'
            f"<Length>8</Length><AccessMode>{node.access}</AccessMode><pPort>Device</pPort>"
            f"<Cachable>NoCache</Cachable>{sign}<Endianess>LittleEndian</Endianess></{register}>"
        )
    guid = "6d6f7361-6963-616d-0000-000000000001"
    return (
        '<?xml version="1.0" encoding="utf-8"?><RegisterDescription ModelName="Test" '
        'VendorName="mosaicam" StandardNameSpace="None" SchemaMajorVersion="1" '
        'SchemaMinorVersion="1" SchemaSubMinorVersion="0" MajorVersion="1" MinorVersion="0" '
        f'SubMinorVersion="0" ProductGuid="{guid}" VersionGuid="{guid}" '
        'xmlns="http://www.genicam.org/GenApi/Version_1_1"><Category Name="Root">'
        f"{listed}</Category>"
        f'{body}<Port Name="Device"/></RegisterDescription>'
    ).encode()
