"""What a summary says of a source's position, and of the PSF with which it was measured."""

from collections.abc import Iterator

from faintfit.flags import chance_text
from faintfit.report.values import wrapped
from faintfit.results.findings import Findings
from faintfit.results.records import Json, SourceImage

_ELONGATED = 1.1


def about_the_psf(origin: Json) -> Iterator[str]:
    """Describe how one observation was measured, if that was with a PSF."""
    if "psf" not in origin:
        return
    refined = f" ({origin['psf_width']:.2f} times the built-in one)" * (origin["psf"] == "auto")
    area = "the region"
    if origin["aperture_correction"]:
        area = "the whole PSF" + " where the exposure map is highest" * bool(
            origin.get("map_gives_vignetting")
        )
    yield wrapped(
        "  Image",
        f"half of the light within {origin['half_light_radius']:.2g}″{refined}, "
        f"{origin['off_axis']:.1f}′ off the axis. The ARF is taken to be for {area}, and the "
        f"net counts have {origin['area_factor']:.0%} of it.",
    )


def _position(image: SourceImage) -> str:
    place = f"RA {image.ra:.6f}, Dec {image.dec:.6f} (pixel {image.x:.2f}, {image.y:.2f})"
    if image.position_error is None:
        return f"{place}, held where it was given, as the source is too faint to show its own."
    shape = f" Its axes are as {image.axis_ratio:.1f} to 1." * (image.axis_ratio > _ELONGATED)
    return (
        f"{place} ± {image.position_error:.2g}″, without the error of the telescope's aim. "
        f"The profile's match to the PSF has {chance_text(image.profile_p_value)}.{shape}"
    )


def about_the_image(result: Findings) -> Iterator[str]:
    if image := result.image:
        count = image.neighbours
        others = f" It overlaps {count} other source{'s' * (count > 1)}." * bool(count)
        yield wrapped("Position", _position(image) + others)
