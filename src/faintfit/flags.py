"""The stable code of every warning. Programs read the codes; the wording may change."""

from collections.abc import Iterable, Mapping, Sequence
from enum import StrEnum, auto
from typing import Any

from faintfit.wording import with_flags


class Flag(StrEnum):
    """A code is a member's name in lower case. docs/flags.md says what each means."""

    # Whether there is a source, and whether the fit describes it
    UNDETECTED = auto()
    MARGINAL = auto()
    POOR_FIT = auto()
    BACKGROUND_ABOVE_DATA = auto()
    SPECTRA_DISAGREE = auto()
    EMPTY_BAND_EDGE = auto()
    NO_BACKGROUND = auto()
    OTHER_MODEL = auto()
    STRAY_COUNTS = auto()
    UNCHECKED = auto()
    VARIABLE = auto()
    TRANSIENT = auto()
    # Values and intervals
    EXTRAPOLATED = auto()
    AT_BOUND = auto()
    SEVERAL_MAXIMA = auto()
    WILKS_UNRELIABLE = auto()
    BACKGROUND_MATTERS = auto()
    ROUGH_INTERVALS = auto()
    OUTSIDE_INTERVAL = auto()
    NO_INTERVALS = auto()
    FEW_SIMULATIONS = auto()
    MC_OUTLIERS = auto()
    NOT_CONVERGED = auto()
    EMPTY_TERM = auto()
    COLD_PLASMA = auto()
    SPARSE_BINS = auto()
    FEW_BINS = auto()
    # Options
    DISTANCE_MISMATCH = auto()
    BAND_CLIPPED = auto()
    OPTION_UNUSED = auto()
    TABLE_TOO_SHORT = auto()
    NOISY_BACKGROUND = auto()
    GALACTIC_COLUMN = auto()
    ABSORBER_REDSHIFTED = auto()
    STELLAR_ABUNDANCES = auto()
    TABLE_ABSORBS = auto()
    START_ASSUMED = auto()
    # Spectra and responses
    SPECTRUM_DROPPED = auto()
    FILES_MISMATCH = auto()
    SETUP_DIFFERS = auto()
    FILE_SUBSTITUTED = auto()
    NO_AREA = auto()
    AREA_DOUBTFUL = auto()
    MATRICES_ADDED = auto()
    RESPONSE_FLAW = auto()
    SEVERAL_TABLES = auto()
    FILTER_IGNORED = auto()
    QUALITY_UNKNOWN = auto()
    CHANNELS_ASSUMED = auto()
    CHANNELS_DROPPED = auto()
    KEYWORD_IGNORED = auto()
    BACKGROUND_AS_SOURCE = auto()
    BACKGROUND_SCALE = auto()
    BACKGROUND_QUALITY = auto()
    BACKGROUND_MODEL = auto()
    EMPTY_BACKGROUND = auto()
    # Events and lists
    EMPTY_REGION = auto()
    REGION_AREA = auto()
    REGION_EXCLUSION = auto()
    REGIONS_ADDED = auto()
    REGIONS_OVERLAP = auto()
    BACKGROUND_HAS_SOURCE = auto()
    APERTURE_ASSUMED = auto()
    PILE_UP = auto()
    EXPOSURE_ASSUMED = auto()
    FLARES_REMOVED = auto()
    PATTERNS_UNFILTERED = auto()
    BAD_PIXELS = auto()
    REGION_PLACE = auto()
    EXTENDED = auto()
    PSF_MISMATCH = auto()
    DIFFUSE_EMISSION = auto()
    READOUT_STREAK = auto()
    BLENDED = auto()
    VIGNETTING = auto()
    ENERGIES_DROPPED = auto()
    TEXT_ENCODING = auto()
    ROWS_SKIPPED = auto()
    COLUMNS_UNUSED = auto()
    POSITION_UNREAD = auto()
    UNGROUPED = auto()
    # Populations
    OUTLIER = auto()
    FEW_SAMPLES = auto()
    OUTSIDE_POPULATION = auto()
    BATCH_PRIOR = auto()
    UNRESOLVED_WIDTH = auto()
    # Stacks
    FEW_SOURCES = auto()
    SOURCES_DIFFER = auto()
    NO_DISTANCE = auto()
    # Elsewhere
    WORKERS_LOST = auto()
    OTHER = auto()


# The counts contradict the fit, so none of its numbers should be quoted.
MISFITS = (Flag.BACKGROUND_ABOVE_DATA, Flag.EMPTY_BAND_EDGE, Flag.SPECTRA_DISAGREE, Flag.POOR_FIT)
POOR_FIT_CHANCE = 0.01


class Caution(str):
    """A warning is a string, as users' programs expect, that also knows its flag.

    A quiet one asks nothing of the user. It is kept in a result, but not printed as a warning.
    """

    flag: Flag
    is_quiet: bool

    def __new__(cls, flag: Flag, text: str, is_quiet: bool = False) -> "Caution":
        caution = super().__new__(cls, text)
        caution.flag, caution.is_quiet = flag, is_quiet
        return caution

    def __reduce__(self) -> tuple[type, tuple[Flag, str, bool]]:
        return type(self), (self.flag, str(self), self.is_quiet)

    def quietly(self) -> "Caution":
        return Caution(self.flag, self, is_quiet=True)


def quiet_codes(warnings: Sequence[str]) -> tuple[str, ...]:
    """Return the codes whose warnings are all quiet."""
    loud = {code_of(each) for each in warnings if not getattr(each, "is_quiet", False)}
    return tuple(code for code in dict.fromkeys(map(code_of, warnings)) if code not in loud)


def code_of(warning: str) -> str:
    """Return a warning's code. A user may put plain strings among an observation's warnings."""
    warning = with_flags(warning)
    return (warning.flag if isinstance(warning, Caution) else Flag.OTHER).value


def with_code(text: str, code: str | None = None) -> str:
    """Word a warning as the command prints it. One stored as plain text needs its `code`."""
    text, code = with_flags(text), code or code_of(text)
    return text if code == Flag.OTHER else f"{text} [{code}]"


def chance_text(p_value: float) -> str:
    """Word a quick test's p-value. Those tests are approximate, and their far tails more so."""
    return "p < 0.0001" if p_value < 1e-4 else f"p = {p_value:.2g}"


def simulated_chance_text(p_value: float, simulations: int) -> str:
    least = p_value * (simulations + 1) < 1.5
    return f"p {'≤' if least else '='} {p_value:.2g}"


def sigma_text(significance: Mapping[str, Any]) -> str:
    return f"{'over ' * significance['is_limit']}{significance['sigma']:.1f}σ"


def goodness_rejects(goodness: Mapping[str, Any]) -> bool:
    # With few simulations the least possible p-value may be above the threshold.
    return bool(goodness["p_value"] < max(POOR_FIT_CHANCE, 1.5 / (goodness["simulations"] + 1)))


def misfits_among(codes: Iterable[str]) -> list[str]:
    return [code for code in codes if code in MISFITS]
