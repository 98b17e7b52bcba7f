"""The conversion of pixels of any mode, bit depth and colour profile to sRGB."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray
from PIL import ExifTags, Image, ImageCms

from . import profiles

_BAND_PIXELS = 1 << 18
_UNSIGNED = 1  # a TIFF's SampleFormat
_WHITE_IS_ZERO = 0  # its PhotometricInterpretation
_FLOAT_OVERSHOOT = 2  # sharpening and scaling leave some floats above white

Conversion = Callable[[Image.Image], Image.Image]


def bands(top: int, bottom: int, width: int) -> Iterator[tuple[int, int]]:
    """Split lines into bands that take little memory, even as floats. Yields each one's top and bottom."""
    step = max(1, _BAND_PIXELS // width)
    return ((y, min(y + step, bottom)) for y in range(top, bottom, step))


def srgb_values(picture: Image.Image, low_bytes: Image.Image | None = None) -> Callable[[int, int], NDArray]:
    """A function that gives a band of this picture's lines as RGB over black, from 0 to 255.

    The values are floats if the picture has more than 8 bits, unless its profile has no `float_transform`.
    """
    white, profile = _white(picture), _profile(picture)
    transform = profile and profiles.transform(*profile)
    is_deep = bool(white or low_bytes)
    float_transform = profiles.float_transform(*profile) if profile and is_deep else None
    to_srgb = _conversion(white, transform)
    tags = getattr(picture, "tag_v2", {})
    is_negative = white and tags.get(ExifTags.Base.PhotometricInterpretation) == _WHITE_IS_ZERO

    def read(top: int, bottom: int) -> NDArray:
        box = 0, top, picture.width, bottom
        part = picture.crop(box)
        if not is_deep or (transform and not float_transform):
            return np.asarray(over_black(to_srgb(part)))
        if low_bytes:
            numbers = np.asarray(part, float) * 256 + np.asarray(low_bytes.crop(box))
        else:
            numbers = np.atleast_3d(_numbers(part, white or 1))
        if is_negative:
            numbers = (white or 0) - numbers
        if (clear := picture.info.get("transparency")) is not None:
            numbers[(numbers == clear).all(axis=2)] = 0
        values = np.clip(numbers * (255 / (white or 65_535)), 0, 255).astype(np.float32)
        if float_transform:
            values = values.repeat(3, axis=2) if white else values
            values[..., :3] = float_transform(values[..., :3])
        return rgb_over_black(values)

    return read


def rgb_over_black(values: NDArray) -> NDArray:
    """Float grey, RGB or RGBA values as RGB, blended like `over_black`."""
    values = np.atleast_3d(values)
    if values.shape[2] == 4:
        return values[..., :3] * (values[..., 3:] / 255)
    return np.broadcast_to(values, (*values.shape[:2], 3))


def srgb_conversion(picture: Image.Image) -> Conversion:
    """A function that converts this picture, or any part of it, to 8-bit RGB, or to RGBA if it has alpha."""
    profile = _profile(picture)
    return _conversion(_white(picture), profile and profiles.transform(*profile))


def _conversion(white: float | None, transform: ImageCms.ImageCmsTransform | None) -> Conversion:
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


def _is_deep_grey(picture: Image.Image) -> bool:
    return picture.mode == "F" or picture.mode.startswith("I")


def _profile(picture: Image.Image) -> tuple[bytes, str] | None:
    """The picture's ICC profile, and the mode of its colour space."""
    profile, mode = picture.info.get("icc_profile"), picture.mode
    space = "L" if _is_deep_grey(picture) or mode in ("1", "L", "LA") else "CMYK" if mode == "CMYK" else "RGB"
    return (profile, space) if isinstance(profile, bytes) and mode != "LAB" else None


def _white(picture: Image.Image) -> float | None:
    """The value of white in a grey picture of more than 8 bits. None for any other picture.

    Floats and 32-bit integers often hold the values of a picture with fewer bits.
    """
    if not _is_deep_grey(picture):
        return None
    tags = getattr(picture, "tag_v2", {})
    bits = tags.get(ExifTags.Base.BitsPerSample, (16 if picture.mode.startswith("I;16") else 32,))[0]
    signed = tags.get(ExifTags.Base.SampleFormat, (_UNSIGNED,))[0] != _UNSIGNED if tags else bits == 32
    full = 2 ** (bits - signed) - 1
    if picture.mode != "F" and bits < 32:
        return full
    whites = (1, 255) if picture.mode == "F" else (255, 65_535, full) if tags else (65_535, full)
    parts = (picture.crop((0, y, picture.width, end)) for y, end in bands(0, picture.height, picture.width))
    highest = max(_numbers(part, full).max() for part in parts)
    overshoot = _FLOAT_OVERSHOOT if picture.mode == "F" else 1
    return next((white for white in whites if highest <= white * overshoot), whites[-1])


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
