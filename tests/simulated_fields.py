"""Simulated event lists of whole fields, drawn without any of faintfit's code for images."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from astropy.io import fits

import faintfit

CENTRE = 4096.5  # in pixels, which are arcseconds
SKY = (150.0, 2.0)
TRUTH = {"kT": 1.5, "nH": 0.4}


@dataclass(frozen=True)
class King:
    core: float = 5.5
    slope: float = 1.55

    def radius(self, share):
        return self.core * np.sqrt((1 - share) ** (1 / (1 - self.slope)) - 1)

    def enclosed(self, radius):
        return 1 - (1 + (radius / self.core) ** 2) ** (1 - self.slope)

    def __str__(self):
        return f"king({self.core},{self.slope})"


@dataclass(frozen=True)
class Star:
    """`counts` are expected in the whole PSF. Its light comes between two shares of the time."""

    x: float
    y: float
    counts: float
    truth: dict = field(default_factory=lambda: TRUTH)
    during: tuple = (0.0, 1.0)
    blur: float = 0.0  # the σ of an extended source
    model: str = "apec"


class Telescope:
    """Writes an instrument's response into a folder, and then event lists that go with it."""

    def __init__(self, instrument, folder, psf=None):
        self.instrument, self.folder, self.psf = instrument, Path(folder), psf or King()
        faintfit.write_spectrum(instrument, self.folder / "camera.pha")
        self.files = {"rmf": self.folder / "camera.rmf", "arf": self.folder / "camera.arf"}
        self._spectra = {}

    def spectrum(self, star):
        """Return each channel's share of a star's counts, and its flux."""
        if (key := (star.model, *star.truth.items())) not in self._spectra:
            model, options = faintfit.Model(star.model), {"counts": 4e6, "background_counts": 0}
            drawn = faintfit.simulate(self.instrument, model, star.truth, seed=1, **options)
            counts = drawn.counts * drawn.in_default_band
            self._spectra[key] = counts / counts.sum(), drawn.inputs["simulated"]["flux"] / 4e6
        shares, per_count = self._spectra[key]
        return shares, per_count * star.counts

    def _photons(self, star, rng):
        size = rng.poisson(star.counts)
        places = self.psf.radius(rng.random(size)) * np.exp(2j * np.pi * rng.random(size))
        x, y = rng.normal([star.x + places.real, star.y + places.imag], star.blur)
        shares = self.spectrum(star)[0]
        return x, y, rng.uniform(*star.during, size), rng.choice(len(shares), size, p=shares)

    def observe(self, stars, side, background, seed, name="field.fits", exposure=None, **cards):
        """Write a square field with so many `background` counts in a square arcsecond.

        `exposure` is a function of x and y that thins the photons. `aim` moves the sky.
        """
        rng, response = np.random.default_rng(seed), self.instrument.response
        size = rng.poisson(background * side**2)
        shares = self.instrument.background.counts * self.instrument.in_default_band
        channels = rng.choice(len(shares), size, p=shares / shares.sum())
        sky = *rng.uniform(-side / 2, side / 2, (2, size)), rng.random(size), channels
        x, y, time, channels = np.hstack([sky, *(self._photons(each, rng) for each in stars)])
        kept = np.maximum(abs(x), abs(y)) < side / 2
        kept &= rng.random(len(x)) < (exposure(x, y) if exposure else 1)
        energies = (response.channel_lo + response.channel_hi)[channels.astype(int)] / 2
        seconds, aim = self.instrument.exposure, cards.pop("aim", (0.0, 0.0))
        columns = [
            fits.Column("TIME", "D", "s", array=seconds * time[kept]),
            fits.Column("X", "D", array=CENTRE + aim[0] + x[kept]),
            fits.Column("Y", "D", array=CENTRE + aim[1] + y[kept]),
            fits.Column("ENERGY", "D", "keV", array=energies[kept]),
        ]
        events = fits.BinTableHDU.from_columns(columns, name="EVENTS")
        events.header.update(TSTART=0.0, TSTOP=seconds, ONTIME=seconds, LIVETIME=seconds)
        events.header.update(TELESCOP=self.instrument.telescope, SIMULATD=True)
        events.header.update(INSTRUME=self.instrument.instrument, **cards)
        for number, kind, step, at in zip(
            (2, 3), ("RA---TAN", "DEC--TAN"), (-1, 1), SKY, strict=True
        ):
            stems = {"TCTYP": kind, "TCRVL": at, "TCRPX": CENTRE, "TCDLT": step / 3600}
            events.header.update({f"{stem}{number}": value for stem, value in stems.items()})
        good = [fits.Column("START", "D", array=[0.0]), fits.Column("STOP", "D", array=[seconds])]
        hdus = [fits.PrimaryHDU(), events, fits.BinTableHDU.from_columns(good, name="GTI")]
        fits.HDUList(hdus).writeto(self.folder / name, overwrite=True)
        return self.folder / name

    def regions(self, stars, radius, name="stars.reg"):
        (self.folder / name).write_text("".join(circle(each, radius) + "\n" for each in stars))
        return self.folder / name

    def image(self, values, side, name, step=1.0):
        """Write a function of x and y as an image on the sky."""
        steps = np.arange(-side / 2, side / 2 + step / 2, step)
        hdu = fits.PrimaryHDU(values(*np.meshgrid(steps, steps)).astype(np.float32))
        for number, kind, sign, at in zip(
            (1, 2), ("RA---TAN", "DEC--TAN"), (-1, 1), SKY, strict=True
        ):
            stems = {"CTYPE": kind, "CRVAL": at, "CRPIX": (len(steps) + 1) / 2}
            stems["CDELT"] = sign * step / 3600
            hdu.header.update({f"{stem}{number}": value for stem, value in stems.items()})
        hdu.writeto(self.folder / name, overwrite=True)
        return self.folder / name


def circle(star, radius):
    return f"circle({CENTRE + star.x},{CENTRE + star.y},{radius})"


def lattice(number, spacing):
    """Return the places of so many by so many sources, and the side of a field for them."""
    steps = (np.arange(number) - (number - 1) / 2) * spacing
    return [(x, y) for x in steps for y in steps], (number + 0.5) * spacing
