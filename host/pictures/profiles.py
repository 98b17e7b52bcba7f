"""ICC profiles: the transform from a picture's colours to sRGB, for 8-bit values and for deeper ones."""

import struct
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageCms

Curve = Callable[[NDArray], NDArray]

_MODES = {"RGB": "RGB", "GRAY": "L", "CMYK": "CMYK"}
_CUBE = (np.indices((16, 16, 16)).T * 17).astype(np.uint8).reshape(1, -1, 3)
_GREYS = np.arange(256, dtype=np.uint8).repeat(3).reshape(1, -1, 3)
_TAG_TABLE = 128
_PARAMETERS = 1, 3, 4, 5, 7  # of each type of parametric curve


@lru_cache(maxsize=4)
def transform(profile: bytes, space: str, flags: int = 0) -> ImageCms.ImageCmsTransform | None:
    """The 8-bit transform. None if the profile is damaged, is for another colour space, or is sRGB."""
    try:
        source = ImageCms.core.profile_frombytes(profile)
        mode = _MODES.get(source.xcolor_space.strip())
        if mode is None or (mode != space and (mode, space) != ("RGB", "L")):
            return None
        to_srgb = ImageCms.buildTransform(
            source,
            ImageCms.createProfile("sRGB"),
            mode,
            "RGB",
            ImageCms.Intent.RELATIVE_COLORIMETRIC,
            ImageCms.Flags.BLACKPOINTCOMPENSATION | flags,
        )
    except (OSError, ValueError, ImageCms.PyCMSError):
        return None
    # The many sRGB profiles differ by their rounding, which must not move a level.
    return None if mode == "RGB" and _agrees(to_srgb, lambda values: values) else to_srgb


@lru_cache(maxsize=4)
def float_transform(profile: bytes, space: str) -> Curve | None:
    """The transform for float RGB values from 0 to 255, since Pillow converts only 8 bits.

    It knows the profiles of screens and editors, which are tone curves and a matrix. It is None for any
    profile on which it disagrees with `transform`.
    """
    # When it is optimised, a grey transform is several steps off near black.
    if not (reference := transform(profile, space) and transform(profile, space, ImageCms.Flags.NOOPTIMIZE)):
        return None
    is_grey = reference.input_mode == "L"
    try:
        tags = _tags(profile)
        curves = [_tone_curve(tags[f"{name}TRC".encode()]) for name in ("kkk" if is_grey else "rgb")]
        matrix = np.eye(3) if is_grey else _colorants(tags) @ np.linalg.inv(_colorants(_tags(_srgb())))
    except (KeyError, IndexError, ValueError, struct.error):
        return None

    def to_srgb(values: NDArray) -> NDArray:
        with np.errstate(all="ignore"):
            light = np.stack([curve(values[..., n] / 255) for n, curve in enumerate(curves)], -1) @ matrix
        light = np.nan_to_num(light).clip(0, 1)
        return 255 * np.where(light > 0.0031308, 1.055 * light ** (1 / 2.4) - 0.055, 12.92 * light)

    return to_srgb if _agrees(reference, to_srgb) else None


def _agrees(reference: ImageCms.ImageCmsTransform, convert: Curve) -> bool:
    """Whether two transforms give the same colours, to one 8-bit step."""
    samples = _GREYS if reference.input_mode == "L" else _CUBE
    expected = reference.apply(Image.fromarray(samples).convert(reference.input_mode))
    return bool(np.abs(np.asarray(expected, int) - np.rint(convert(samples))).max() <= 1)


def _srgb() -> bytes:
    return ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def _tags(profile: bytes) -> dict[bytes, memoryview]:
    (count,) = struct.unpack_from(">I", profile, _TAG_TABLE)
    entries = struct.iter_unpack(">4s2I", profile[_TAG_TABLE + 4 :][: 12 * count])
    return {name: memoryview(profile)[start : start + size] for name, start, size in entries}


def _fixed_point(tag: memoryview, start: int, count: int) -> NDArray:
    return np.frombuffer(tag, ">i4", count, start) / 65_536


def _colorants(tags: dict[bytes, memoryview]) -> NDArray:
    """The XYZ of red, green and blue, as rows."""
    return np.array([_fixed_point(tags[name], 8, 3) for name in (b"rXYZ", b"gXYZ", b"bXYZ")])


def _tone_curve(tag: memoryview) -> Curve:
    """A `curv` or `para` tag, as a function from values to light. The letters are those of ICC.1."""
    if tag[:4] == b"curv":
        points = np.frombuffer(tag, ">u2", int.from_bytes(tag[8:12]), 12)
        if len(points) > 1:
            return lambda x: np.interp(x, np.linspace(0, 1, len(points)), points / 65_535)
        return lambda x: x ** (points[0] / 256 if len(points) else 1)
    kind = int.from_bytes(tag[8:10])
    given = _fixed_point(tag, 12, _PARAMETERS[kind])
    g, a, b, c, d, e, f = *given, *(1, 1, 0, 0, 0, 0, 0)[len(given) :]
    if kind < 3:
        return lambda x: np.maximum(a * x + b, 0) ** g + c
    return lambda x: np.where(x >= d, np.maximum(a * x + b, 0) ** g + e, c * x + f)
