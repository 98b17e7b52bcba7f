"""The conversion of pixels of any mode, bit depth and colour profile to 8-bit sRGB."""

from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np
from PIL import ExifTags, Image, ImageCms

_BAND_PIXELS = 1 << 18
_PROFILE_MODES = {"RGB": "RGB", "GRAY": "L", "CMYK": "CMYK"}
_UNSIGNED = 1  # a TIFF's SampleFormat

Conversion = Callable[[Image.Image], Image.Image]


def bands(top: int, bottom: int, width: int) -> Iterator[tuple[int, int]]:
    """Split lines into bands that take little memory, even as floats. Yields each one's top and bottom."""
    step = max(1, _BAND_PIXELS // width)
    return ((y, min(y + step, bottom)) for y in range(top, bottom, step))


def srgb_conversion(picture: Image.Image) -> Conversion:
    """A function that converts this picture, or any part of it, to RGB, or to RGBA if it has transparency."""
    white = _white(picture) if picture.mode == "F" or picture.mode.startswith("I") else None
    profile = picture.info.get("icc_profile")
    space = "L" if white or picture.mode in ("1", "L", "LA") else "CMYK" if picture.mode == "CMYK" else "RGB"
    usable = isinstance(profile, bytes) and picture.mode != "LAB"
    transform = _transform(profile, space) if usable else None

    def convert(part: Image.Image) -> Image.Image:
        part = _narrowed(part, white) if white else part
        clear = part.has_transparency_data
        plain = part.convert("RGBA" if clear else "RGB")
        if transform:
            managed = transform.apply((plain if clear else part).convert(transform.input_mode))
            if clear:
                managed.putalpha(plain.getchannel("A"))
            plain = managed
        plain.info = {}  # or the profile and the orientation would be applied again
        return plain

    return convert


def over_black(picture: Image.Image) -> Image.Image:
    """Blend the picture over black by its encoded values, as a browser would on a black page."""
    if picture.mode != "RGBA":
        return picture
    return Image.alpha_composite(Image.new("RGBA", picture.size, "black"), picture).convert("RGB")


@lru_cache(maxsize=4)
def _transform(profile: bytes, space: str) -> ImageCms.ImageCmsTransform | None:
    """The transform to sRGB. None if the profile is damaged, is for another colour space, or is sRGB."""
    try:
        source = ImageCms.core.profile_frombytes(profile)
        mode = _PROFILE_MODES.get(source.xcolor_space.strip())
        if mode is None or (mode != space and (mode, space) != ("RGB", "L")):
            return None
        transform = ImageCms.buildTransform(
            source,
            ImageCms.createProfile("sRGB"),
            mode,
            "RGB",
            ImageCms.Intent.RELATIVE_COLORIMETRIC,
            ImageCms.Flags.BLACKPOINTCOMPENSATION,
        )
    except (OSError, ValueError, ImageCms.PyCMSError):
        return None
    if mode == "RGB":
        # The many sRGB profiles differ by their rounding, which must not move a level.
        cube = (np.indices((16, 16, 16)).T * 17).astype(np.uint8).reshape(1, -1, 3)
        if np.abs(np.asarray(transform.apply(Image.fromarray(cube)), int) - cube).max() <= 1:
            return None
    return transform


def _white(picture: Image.Image) -> float:
    """The value of white in a grey picture of more than 8 bits.

    Floats and 32-bit integers often hold the values of a picture with fewer bits.
    """
    tags = getattr(picture, "tag_v2", {})
    bits = tags.get(ExifTags.Base.BitsPerSample, (16 if picture.mode.startswith("I;16") else 32,))[0]
    signed = tags.get(ExifTags.Base.SampleFormat, (_UNSIGNED,))[0] != _UNSIGNED if tags else bits == 32
    full = 2 ** (bits - signed) - 1
    if picture.mode != "F" and bits < 32:
        return full
    whites = (1, 255) if picture.mode == "F" else (255, 65_535, full) if tags else (65_535, full)
    parts = (picture.crop((0, y, picture.width, end)) for y, end in bands(0, picture.height, picture.width))
    highest = max(_numbers(part, full).max() for part in parts)
    return next((white for white in whites if highest <= white), whites[-1])


def _numbers(part: Image.Image, white: float) -> np.ndarray:
    numbers = np.asarray(part)
    if part.mode == "I" and white >= 2**31:  # Pillow holds unsigned numbers as signed ones
        numbers = numbers.view(np.uint32)
    return np.nan_to_num(numbers.astype(float), posinf=2.0**32, neginf=0)


def _narrowed(part: Image.Image, white: float) -> Image.Image:
    """Convert a grey picture of more than 8 bits to 8. Pillow would clip at 255 instead of scaling."""
    numbers = _numbers(part, white)
    grey = Image.fromarray(np.rint(np.clip(numbers * (255 / white), 0, 255)).astype(np.uint8))
    if isinstance(clear := part.info.get("transparency"), int):
        grey.putalpha(Image.fromarray(numbers != clear))
    return grey
