"""Corrects the XML of an OME-TIFF for an image that is cropped, shrunk or cut down to one frame."""

import math
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from vqcore import Edit, FileContents, LossKind

_DECLARATION = b'<?xml version="1.0" encoding="UTF-8"?>'


def corrected(text: bytes, edit: Edit, contents: FileContents) -> bytes:
    """Return the new description. Raise a `ValueError` if it cannot be made true."""
    root = ElementTree.fromstring(text)
    if edit.drops_frames:
        _keep_frame(root, edit.frame)
    if edit.size != edit.old_size:
        for pixels in root.iterfind("{*}Image/{*}Pixels"):
            _resize(pixels, edit)
        if _remove(root, "ROI"):
            contents.lose(LossKind.METADATA, "the regions of its OME description")
            for image in root.iterfind("{*}Image"):
                _remove(image, "ROIRef")
    # Readers look for the plain name OME, so its namespace must stay the default one.
    namespace = root.tag[: root.tag.find("}") + 1]
    for element in root.iter():
        element.tag = element.tag.removeprefix(namespace)
    if namespace:
        root.set("xmlns", namespace[1:-1])
    return _DECLARATION + ElementTree.tostring(root, "us-ascii", xml_declaration=False)


def _resize(pixels: Element, edit: Edit) -> None:
    for axis, old, new, scale in zip("XY", edit.old_size, edit.size, edit.scale, strict=True):
        if int(pixels.attrib[f"Size{axis}"]) != old:
            raise ValueError("it describes an image of another size")
        pixels.set(f"Size{axis}", str(new))
        if (size := pixels.get(f"PhysicalSize{axis}")) and scale != 1:
            pixels.set(f"PhysicalSize{axis}", repr(float(size) / scale))


def _keep_frame(root: Element, frame: int | None) -> None:
    """Leave only the image, the channel and the plane that are on one page."""
    for image in root.findall("{*}Image"):
        for pixels in image.iterfind("{*}Pixels"):
            if frame is not None and (place := _place_of(pixels, frame, root.get("UUID"))):
                _keep_plane(pixels, place)
                _remove(root, "Image", but=image)
                for name in ("Plate", "Screen", "StructuredAnnotations"):
                    _remove(root, name)  # These refer to the other images and planes.
                _remove(image, "AnnotationRef")
                return
    raise ValueError("it does not describe that frame")


def _place_of(pixels: Element, frame: int, own_file: str | None) -> dict[str, int] | None:
    """Return the Z, C and T of the plane that is on a page, if it is one of this image's."""
    sizes = {
        axis: int(pixels.attrib[f"Size{axis}"]) for axis in pixels.attrib["DimensionOrder"][2:]
    }
    sizes["C"] //= _samples_per_pixel(pixels)
    for run in pixels.iterfind("{*}TiffData"):
        first_page = int(run.get("IFD", 0))
        count = int(run.get("PlaneCount", 1 if "IFD" in run.attrib else math.prod(sizes.values())))
        is_here = run.findtext("{*}UUID", own_file) == own_file
        if is_here and first_page <= frame < first_page + count:
            place, carry = {}, frame - first_page
            for axis, size in sizes.items():
                carry, place[axis] = divmod(int(run.get(f"First{axis}", 0)) + carry, size)
            return place
    return None


def _keep_plane(pixels: Element, place: dict[str, int]) -> None:
    pixels.attrib.update(SizeZ="1", SizeT="1", SizeC=str(_samples_per_pixel(pixels)))
    channels = pixels.findall("{*}Channel")
    _remove(pixels, "Channel", but=channels[place["C"]] if channels else None)
    _remove(pixels, "TiffData", but=(run := pixels.findall("{*}TiffData")[0]))
    run.clear()
    run.attrib.update(IFD="0", PlaneCount="1")
    for plane in pixels.findall("{*}Plane"):
        if all(int(plane.attrib[f"The{axis}"]) == index for axis, index in place.items()):
            plane.attrib.update(TheZ="0", TheC="0", TheT="0")
        else:
            pixels.remove(plane)


def _samples_per_pixel(pixels: Element) -> int:
    channel = pixels.find("{*}Channel")
    return 1 if channel is None else int(channel.get("SamplesPerPixel", 1))


def _remove(parent: Element, name: str, but: Element | None = None) -> bool:
    """Remove the children of this name, and tell whether there were any."""
    children = [child for child in parent.findall(f"{{*}}{name}") if child is not but]
    for child in children:
        parent.remove(child)
    return bool(children)
