"""Help for Pillow's decoders with PNG, PPM and TIFF files of more than 8 bits.

Both functions change a picture's *tiles*, which tell Pillow how its bytes are stored. So the picture must not
be loaded yet.
"""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

from PIL import ExifTags, Image, ImageFile

_OTHER_BYTE_ORDER = {"B": "L", "L": "B", "N": "B" if sys.byteorder == "little" else "L"}
_NATIVE = {"F;32BF": "F;32NF", "I;16BS": "I;16NS", "I;32BS": "I;32NS"}
_COLORS = "RGB", "RGBA", "RGBX", "R", "G", "B", "A"


def correct_tiles(picture: Image.Image) -> None:
    """Correct the two kinds of deep TIFF that Pillow reads as noise, and the PPM that it rounds to 8 bits."""
    tags, tiles = getattr(picture, "tag_v2", None), cast(ImageFile.ImageFile, picture).tile
    if tiles and (tiles[0].codec_name, tiles[0].args) == ("ppm", ("RGB", 65535)):
        tiles[0] = tiles[0]._replace(codec_name="raw", args="RGB;16B")
    if picture.format != "TIFF" or not tags:
        return
    if getattr(picture, "use_load_libtiff", False):  # libtiff has put the bytes in this computer's order
        _change_raw_modes(picture, lambda mode: _NATIVE.get(mode, mode))
    elif picture.mode in ("RGB", "RGBA") and tags.get(ExifTags.Base.BitsPerSample, ())[:1] == (16,):
        # The tiles of separate colour planes do not say that they have 16 bits.
        order = "B" if tags.prefix == b"MM" else "L"
        _change_raw_modes(picture, lambda mode: f"{mode};16{order}" if len(mode) == 1 else mode)


def low_bytes(picture: Image.Image, path: Path) -> Image.Image | None:
    """The low byte of each value of a 16-bit picture with colour or alpha. None for any other picture.

    Pillow keeps only the high bytes. Decoding the file again in the other byte order gives the rest.
    """
    is_still_png = picture.format == "PNG" and not getattr(picture, "is_animated", False)
    if not (is_still_png or picture.format in ("PPM", "TIFF")):
        return None
    modes = {_raw_mode(tile) for tile in cast(ImageFile.ImageFile, picture).tile}
    if not modes or not all(map(_swapped, modes)):
        return None
    with Image.open(path) as again:
        correct_tiles(again)
        _change_raw_modes(again, _swapped)
        again.load()
    if modes != {"LA;16B"}:
        return again
    _, grey, _, alpha = again.split()
    return Image.merge("RGBA", (grey, grey, grey, alpha))


def _swapped(mode: str) -> str:
    """The raw mode that reads the low bytes, or "" if there is none."""
    colors, _, order = mode.partition(";16")
    if mode == "LA;16B":  # it has no other order, so its four bytes are read as four channels
        return "RGBA"
    if colors in _COLORS and order in _OTHER_BYTE_ORDER:
        return f"{colors};16{_OTHER_BYTE_ORDER[order]}"
    return ""


def _raw_mode(tile: Any) -> str:
    return str(tile.args[0] if isinstance(tile.args, tuple) else tile.args)


def _change_raw_modes(picture: Image.Image, change: Callable[[str], str]) -> None:
    tiles = cast(ImageFile.ImageFile, picture).tile
    for number, tile in enumerate(tiles):
        mode = change(_raw_mode(tile))
        tiles[number] = tile._replace(args=(mode, *tile.args[1:]) if isinstance(tile.args, tuple) else mode)
