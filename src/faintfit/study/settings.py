"""What all experiments of a study share: the instrument, the models and the sizes."""

import math
import uuid
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any

import numpy as np

from faintfit.data.observation import Background, Observation
from faintfit.data.packaged import packaged_instrument
from faintfit.data.reading import read_instrument
from faintfit.data.selection import Selection, select
from faintfit.errors import InputError
from faintfit.files import PathLike
from faintfit.flags import Caution, Flag
from faintfit.formats.names import means_none
from faintfit.models.model import Model
from faintfit.study.names import COVERAGE_CASES

PAPER_BAND = (0.3, 7.5)
PAPER_BACKGROUND_COUNTS = 50.0
PAPER_ABUNDANCE = 0.2
# The paper names neither its absorber nor the extent of its lattice.
ABSORBER = "wabs"
KT_RANGE = (0.2, 10.0)
NH_RANGE = (0.05, 10.0)
LATTICE_POINTS = 65


def _require_whole(name: str, value: object, least: int, most: int = 10**8) -> None:
    if not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(f"{name} is {value!r}. Give a whole number from {least} to {most:,}.")


@dataclass(frozen=True)
class StudySettings:
    """The options of a study. Sizes left at None take each experiment's default."""

    instrument: Observation = field(compare=False)
    band: tuple[float, float] = PAPER_BAND
    seed: int = 0
    realizations: int | None = None
    pairs: int | None = None
    background_counts: float = PAPER_BACKGROUND_COUNTS
    lattice_points: int = LATTICE_POINTS
    kt_range: tuple[float, float] = KT_RANGE
    nh_range: tuple[float, float] = NH_RANGE
    cases: tuple[str, ...] = COVERAGE_CASES
    # Survives pickling, so that a worker can tell that it has folded these templates before.
    token: uuid.UUID = field(init=False, repr=False, default_factory=uuid.uuid4)

    def __post_init__(self) -> None:
        _require_whole("the seed", self.seed, 0, 2**128)
        _require_whole("the number of lattice points", self.lattice_points, 5)
        for name, size in (("realizations", self.realizations), ("pairs", self.pairs)):
            if size is not None:
                _require_whole(f"the number of {name}", size, 1)
        if not 0 <= self.background_counts <= 1e4:
            raise InputError(
                f"the background counts are {self.background_counts}. Give 0 to 10000."
            )
        for name, (low, high) in (("kT", self.kt_range), ("nH", self.nh_range)):
            if not 0 < low < high < math.inf:
                raise InputError(
                    f"the range of {name} is {low:g} to {high:g}. The lattice is logarithmic: "
                    "give two numbers above 0, the smaller first."
                )
        for case in self.cases:
            if case not in COVERAGE_CASES:
                raise InputError(f"cases: {case!r} is unknown. Choose {', '.join(COVERAGE_CASES)}.")
        self.model()

    @property
    def finest_points(self) -> int:
        """The points along each axis of a lattice with half the step."""
        return 2 * self.lattice_points - 1

    def model(self) -> Model:
        """The model of the paper's simulations, over the lattice's ranges."""
        ranges = {"kT": self.kt_range, "nH": self.nh_range}
        return Model("apec", absorber=ABSORBER, abund=PAPER_ABUNDANCE, ranges=ranges)

    def selection(self) -> Selection:
        """The channels in the band, with the smoothed background."""
        return select(self.instrument, self.band)

    def describe(self) -> dict[str, Any]:
        return {
            "band": list(self.selection().band),
            "seed": int(self.seed),
            "background_counts": float(self.background_counts),
            "lattice_points": int(self.lattice_points),
            "kT_range": list(self.kt_range),
            "nH_range": list(self.nh_range),
        }


_FLAT = Caution(
    Flag.BACKGROUND_MODEL,
    "No background file was given: the simulated background is flat in energy.",
)


def load_instrument(
    rmf: PathLike | None, arf: PathLike | None, bkg: PathLike | None, allow_mismatch: bool
) -> Observation:
    """An observation without source counts. Only the shape of its background matters.

    With a response but no `bkg`, the background is flat in energy.
    """
    if rmf is None:
        for path in (arf, bkg):
            if path is not None and not means_none(path):
                raise InputError(f"{path}: does not go with the packaged response. Give --rmf too.")
        return packaged_instrument()
    instrument = read_instrument(rmf, arf, bkg, allow_mismatch=allow_mismatch)
    if bkg is not None:
        return instrument
    widths = np.abs(instrument.response.channel_hi - instrument.response.channel_lo)
    flat = Background(widths, np.ones(len(widths)), known=True)
    return replace(instrument, background=flat, warnings=(*instrument.warnings, _FLAT))
