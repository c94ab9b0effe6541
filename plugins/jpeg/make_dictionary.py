"""Shows how `vq_jpeg/dictionary.bin` was made. That file is a part of the format, and is frozen.

    python plugins/jpeg/make_dictionary.py SRGB.jpg > dictionary.bin

SRGB.jpg is any JPEG with Hewlett-Packard's profile "sRGB IEC61966-2.1". What most files have comes
last, where a match is cheapest.
"""

import io
import struct
import sys
from typing import Any

from PIL import Image

XMP = (
    'http://ns.adobe.com/xmp/extension/\0<Container:Directory><rdf:Seq><rdf:li rdf:parseType="'
    'Resource"><Container:Item Item:Mime="image/jpeg" Item:Semantic="Primary" Item:Length="0" '
    'Item:Padding="0"/></rdf:li><rdf:li rdf:parseType="Resource"><Container:Item Item:Mime="video'
    '/mp4" Item:Semantic="MotionPhoto" Item:Semantic="GainMap" xmlns:Container="http://ns.google.'
    'com/photos/1.0/container/" xmlns:Item="http://ns.google.com/photos/1.0/container/item/" '
    'xmlns:GCamera="http://ns.google.com/photos/1.0/camera/" xmlns:hdrgm="http://ns.adobe.com/hdr-'
    'gain-map/1.0/" hdrgm:Version="1.0" xmlns:crs="http://ns.adobe.com/camera-raw-settings/1.0/" '
    'xmlns:aux="http://ns.adobe.com/exif/1.0/aux/" xmlns:exif="http://ns.adobe.com/exif/1.0/" '
    'xmlns:tiff="http://ns.adobe.com/tiff/1.0/" tiff:Orientation="1" exif:PixelXDimension="'
    'exif:PixelYDimension="exif:ColorSpace="1" xmlns:Iptc4xmpCore="http://iptc.org/std/Iptc4xmpCore'
    '/1.0/xmlns/" http://ns.adobe.com/xap/1.0/\0<?xpacket begin="\ufeff" id="W5M0MpCehiHzreSzNTczkc'
    '9d"?> <x:xmpmeta xmlns:x="adobe:ns:meta/" x:xmptk="Adobe XMP Core 5.6-c140 79.160451, XMP Core'
    ' 4.4.0-Exiv2"> <rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"> <rdf:Descript'
    'ion rdf:about="" xmlns:xmp="http://ns.adobe.com/xap/1.0/" xmlns:dc="http://purl.org/dc/element'
    's/1.1/" xmlns:photoshop="http://ns.adobe.com/photoshop/1.0/" xmlns:xmpMM="http://ns.adobe.com/'
    'xap/1.0/mm/" xmlns:stEvt="http://ns.adobe.com/xap/1.0/sType/ResourceEvent#" xmlns:stRef="http:'
    '//ns.adobe.com/xap/1.0/sType/ResourceRef#" xmp:CreatorTool="Adobe Photoshop Lightroom (Windows'
    ') (Macintosh)" xmp:CreateDate="20" xmp:ModifyDate="20" xmp:MetadataDate="20" xmp:Rating="'
    'dc:format="image/jpeg" photoshop:DateCreated="20" photoshop:ColorMode="3" photoshop:ICCProfile'
    '="sRGB IEC61966-2.1" xmpMM:InstanceID="xmp.iid:" xmpMM:DocumentID="xmp.did:" xmpMM:OriginalDoc'
    'umentID="xmp.did:"> <xmpMM:History> <rdf:Seq> <rdf:li stEvt:action="saved" stEvt:instanceID="x'
    'mp.iid:" stEvt:when="20" stEvt:softwareAgent="Adobe Photoshop " stEvt:changed="/"/> </rdf:Seq>'
    ' </xmpMM:History> <xmpMM:DerivedFrom stRef:instanceID="xmp.iid:" stRef:documentID="xmp.did:"/>'
    " <dc:creator> <dc:subject> <rdf:Bag> <dc:description> <dc:rights> <dc:title> <rdf:Alt> <rdf:li"
    ' xml:lang="x-default"></rdf:li> </rdf:Alt> </rdf:Description> </rdf:RDF> </x:xmpmeta>         '
    '<?xpacket end="w"?>'
).encode()
STRINGS = (
    b"NIKON CORPORATION\0Canon EOS PowerShot \0SONY\0FUJIFILM\0OLYMPUS DIGITAL CAMERA\0Panasonic\0"
    b"EASTMAN KODAK COMPANY\0samsung\0Apple\0iPhone back camera \0Google\0Pixel \0Firmware Version "
    b"Photoshop 3.0\x008BIM\x04\x04\0\0\0\0\0\x1c\x01Z\0\x03\x1b%G\x1c\x02\0\0\x02\0\x04"
    b"8BIM\x04%\0\0\0\0\0\x108BIM\x03\xed\0\0\0\0\0\x10\0H\0\0\0\x01\0\x01\0H\0\0\0\x01\0\x01"
    b"\xff\xec\0\x11Ducky\0\x01\0\x04\0\0\0\xff\xed\0\x0cAdobe_CM\0\x01"
    b"\xff\xee\0\x0eAdobe\0d\x80\0\0\0\x01\xff\xee\0\x0eAdobe\0d\0\0\0\0\0"
    b"MPF\0MM\0*\0\0\0\x08\0\x03\xb0\0\0\x07\0\0\0\x040100\xb0\x01\0\x04\0\0\0\x01\0\0\0\x02\xb0\x02"
    b"mluc\0\0\0\0\0\0\0\x01\0\0\0\x0cenUSpara\0\0\0\0\0\x03\0\0\0\x02ff\0\0\xf2\xa7\0\0\rY\0\0\x13\xd0"
    b"chadsf32\0\0\0\0\0\x01\x0cB\0\0\x05\xde\xff\xff\xf3&lcmsacspAPPL"
    b"Created with GIMP\xff\xfe\0;CREATOR: gd-jpeg v1.0 (using IJG JPEG v62), quality = 90\n"
    b"ASCII\0\0\0"
)
BYTE, TEXT, SHORT, LONG, FRACTION, BYTES, SIGNED_FRACTION = 1, 2, 3, 4, 5, 7, 10
# EXIF's usual tags in their usual order, each with its type, its count and a usual value.
TAGS: list[tuple[int, int, int, object]] = [
    *[(0x10E, TEXT, 32, 0), (0x10F, TEXT, 6, 0), (0x110, TEXT, 10, 0), (0x112, SHORT, 1, 1)],
    *[(0x11A, FRACTION, 1, 0), (0x11B, FRACTION, 1, 0), (0x128, SHORT, 1, 2), (0x131, TEXT, 8, 0)],
    *[(0x132, TEXT, 20, 0), (0x213, SHORT, 1, 1), (0x8769, LONG, 1, 0), (0x8825, LONG, 1, 0)],
    *[(0x829A, FRACTION, 1, 0), (0x829D, FRACTION, 1, 0), (0x8822, SHORT, 1, 2)],
    *[(0x8827, SHORT, 1, 100), (0x9000, BYTES, 4, b"0220"), (0x9003, TEXT, 20, 0)],
    *[(0x9004, TEXT, 20, 0), (0x9101, BYTES, 4, b"\1\2\3\0"), (0x9102, FRACTION, 1, 0)],
    *[(0x9201, SIGNED_FRACTION, 1, 0), (0x9202, FRACTION, 1, 0), (0x9203, SIGNED_FRACTION, 1, 0)],
    *[(0x9204, SIGNED_FRACTION, 1, 0), (0x9205, FRACTION, 1, 0), (0x9207, SHORT, 1, 5)],
    *[(0x9208, SHORT, 1, 0), (0x9209, SHORT, 1, 16), (0x920A, FRACTION, 1, 0)],
    *[(0x927C, BYTES, 0, 0), (0x9286, BYTES, 0, 0), (0xA000, BYTES, 4, b"0100")],
    *[(0xA001, SHORT, 1, 1), (0xA002, LONG, 1, 0), (0xA003, LONG, 1, 0), (0xA005, LONG, 1, 0)],
    *[(0xA20E, FRACTION, 1, 0), (0xA20F, FRACTION, 1, 0), (0xA210, SHORT, 1, 2)],
    *[(0xA217, SHORT, 1, 2), (0xA300, BYTES, 1, b"\3"), (0xA301, BYTES, 1, b"\1")],
    *[(0xA401, SHORT, 1, 0), (0xA402, SHORT, 1, 0), (0xA403, SHORT, 1, 0)],
    *[(0xA404, FRACTION, 1, 0), *((tag, SHORT, 1, 0) for tag in range(0xA405, 0xA40B))],
    *[(0xA40C, SHORT, 1, 0), (0, BYTE, 4, b"\2\2"), (1, TEXT, 4, b"R98"), (2, BYTES, 4, b"0100")],
    *[(0x103, SHORT, 1, 6), (0x201, LONG, 1, 0), (0x202, LONG, 1, 0)],
]
QUALITIES = [*range(10, 50, 5), *range(50, 101)]
# The side information of a plain baseline image and of a progressive scan.
SIDE_INFO = b"\0\x1c\x01\0\0\xff\0\0\0\0\0\x1c\x01\0\0\xff\0\0\0\0\0"


def exif(order: str) -> bytes:
    """Return the start of an EXIF segment, and its usual tags."""
    found = b"Exif\0\0" + {"<": b"II", ">": b"MM"}[order] + struct.pack(order + "HI", 42, 8)
    for tag, kind, count, value in TAGS:
        field = value if isinstance(value, bytes) else struct.pack(order + "H", value)
        found += struct.pack(order + "HHI4s", tag, kind, count, field)
    return found + struct.pack(order + "4I", 72, 1, 72, 1)


def saved(mode: str = "RGB", **settings: Any) -> bytes:
    """Return a blank JPEG of thumbnail size, as libjpeg writes it."""
    stream = io.BytesIO()
    Image.new(mode, (160, 120)).save(stream, "JPEG", **settings)
    return stream.getvalue()


def head(data: bytes) -> bytes:
    """Return a JPEG up to the end of its first scan's header."""
    at = data.index(b"\xff\xda") + 2
    return data[: at + int.from_bytes(data[at : at + 2])]


def later_scans() -> bytes:
    """Return the headers of libjpeg's progressive scans, each after a placeholder table."""
    data, found = saved(progressive=True), b""
    for piece in data.split(b"\xff\xda")[1:]:
        found += b"\xff\xc4\0\x28\x10" + bytes(36) + head(b"\xff\xda" + piece)
    return found


def dictionary(profile: bytes) -> bytes:
    """Return the dictionary."""
    steps = [saved(quality=quality)[20:158] for quality in QUALITIES]
    plain = head(saved())
    tables = plain[plain.index(b"\xff\xc4") : plain.index(b"\xff\xda")].split(b"\xff\xc4")[1:]
    joined_tables = b"\xff\xc4\x01\xa2" + b"".join(table[2:] for table in tables)
    frames = [head(saved("L"))[89:102], head(saved(subsampling="4:2:2"))[158:177]]
    frames += [head(saved(subsampling="4:4:4"))[158:177], b"\xff\xdd\0\x04\0"]
    icc = b"\xff\xe2\x0c\x58ICC_PROFILE\0\1\1" + profile
    metadata = [XMP, STRINGS, icc, exif("<"), exif(">")]
    return b"".join([*metadata, *steps, later_scans(), *frames, joined_tables, SIDE_INFO, plain])


if __name__ == "__main__":
    sys.stdout.buffer.write(dictionary(Image.open(sys.argv[1]).info["icc_profile"]))
