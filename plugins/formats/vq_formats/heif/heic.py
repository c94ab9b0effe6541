"""HEIC, as most phones write it. pillow-heif decodes the pixels."""

import io
from collections.abc import Iterator
from importlib.util import find_spec

from vqcore import FileContents, FileFrame, LossKind, optional_imports
from vqcore.metadata import exif

from ..base import BundledFormat, example_image
from ..inventory import Inventory
from . import boxes

_BRANDS = (b"heic", b"heix", b"heim", b"heis", b"hevc", b"hevx", b"mif1", b"msf1")


class Heic(BundledFormat):
    """HEIC and other HEIF files, at 8 bits. It needs the extra `heif`, and only reads."""

    name = "heic"
    suffixes = (".heic", ".heif", ".hif", ".heics", ".heifs")

    def recognises(self, data: bytes) -> bool:
        brands = boxes.brands(data)
        return brands.isdisjoint((b"avif", b"avis")) and not brands.isdisjoint(_BRANDS)

    def read(self, data: bytes) -> FileContents:
        with optional_imports("reading HEIC"):
            import pillow_heif
        file = pillow_heif.open_heif(io.BytesIO(data), convert_hdr_to_8bit=True)
        main = file[file.primary_index]
        contents = Inventory(main.size[::-1], lambda: [FileFrame(main.to_pillow())], mode=main.mode)
        for key in ("icc_profile", "exif", "xmp"):
            contents.carry(key, main.info.get(key))
        if colours := main.info.get("nclx_profile"):
            primaries, transfer = colours["color_primaries"], colours["transfer_characteristics"]
            boxes.carry_colour_space(contents, primaries, transfer)
        # HEIF turns and crops by boxes of its own, which the decoder applies. EXIF only repeats it.
        exif.reset_orientation(contents.info)
        contents.lose_depth(main.info["bit_depth"])
        if boxes.account_for(contents, data)[b"trak"]:
            contents.lose(LossKind.PAGES, "its tracks of pictures or sound")
        return contents

    def examples(self) -> Iterator[bytes]:
        if find_spec("pillow_heif"):
            import pillow_heif

            for mode in ("RGB", "RGBA"):
                pillow_heif.from_pillow(example_image(mode)).save(stream := io.BytesIO())
                yield stream.getvalue()
