"""What a reader of a population must be told."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from faintfit.arrays import Floats
from faintfit.flags import Caution, Flag
from faintfit.population.cells import PopulationSpace
from faintfit.population.membership import FEWEST_SECURE, MISFIT, Roll
from faintfit.population.records import SourceClass
from faintfit.population.rows import FEWEST_SAMPLES

SELECTION = (
    "This describes the sample, not the sky: selection is not corrected. Sources that are too "
    "faint or too absorbed to be in the table are missing from it."
)
_FEWEST_DRAWS = 100
_MANY = 0.1  # as a share of a class
_NEAR_AN_END = 0.12  # as a share of a range
_NEAR_THE_LEAST = 1.3  # times the least width that the cells can show
# The shift of a mean or a width, in its own errors, for one source with a background noise of 1.
# It is the same for each source, so it gains on the errors with the root of their number.
_SHIFT_IF_FIXED, _SHIFT_IF_FITTED = 1.5, 0.5


def about_the_batch(shared: Sequence[Sequence[str]]) -> Iterator[Caution]:
    """Repeat the warnings that all sources share, which `shared` holds as codes and texts."""
    for code, text in shared:
        if code != Flag.BACKGROUND_MATTERS:
            yield Caution(Flag(code), f"Every source has a warning like this: {text}")


def about_the_priors(space: PopulationSpace) -> Iterator[Caution]:
    for prior in (each for each in space.priors if not each.is_default):
        yield Caution(
            Flag.BATCH_PRIOR,
            f"The batch's prior on {prior.name}, {prior.prior}, was divided out. Its samples do "
            "not reach where that prior is small, so a population that does comes out too narrow. "
            "A batch without the prior has no such limit.",
        )


def about_the_roll(roll: Roll, is_learned: bool) -> Iterator[Caution]:
    if not is_learned:
        yield Caution(
            Flag.OUTSIDE_POPULATION,
            f"Fewer than {FEWEST_SECURE} sound sources reach 3σ, so nothing was learned. Its "
            f"{roll.rows:,} rows keep the batch's values.",
        )
        return
    if reasons := [f"{count:,} {reason}" for reason, count in roll.left_out.items()]:
        yield Caution(Flag.OUTSIDE_POPULATION, f"Some rows took no part: {'; '.join(reasons)}.")
    if roll.left_out[MISFIT] > max(_MANY * roll.rows, 2):
        yield Caution(
            Flag.POOR_FIT,
            f"The model fails for {roll.left_out[MISFIT] / roll.rows:.0%} of the sources. It may "
            "be wrong for the fainter ones too, and then so is this population.",
        )


def about_the_backgrounds(roll: Roll, flags: Mapping[str, int]) -> Iterator[Caution]:
    """Warn if background noise may pass for a spread. `flags` counts the class's rows' flags."""
    of_fixed, of_fitted = _SHIFT_IF_FIXED * roll.fixed_noise, _SHIFT_IF_FITTED * roll.fitted_noise
    if (shift := (of_fixed + of_fitted) / math.sqrt(len(roll.candidates))) > 1:
        is_fitted = of_fitted > of_fixed
        fitting = "" if is_fitted else "Run the batch with --background fitted. "
        yield Caution(
            Flag.BACKGROUND_MATTERS,
            "The noise of the background regions passes for differences between the sources. It "
            f"may widen or shift the distribution by about {shift:.0f} times its error. "
            f"{fitting}Larger regions help{'' if is_fitted else ' too'}.",
        )
    elif (flagged := flags.get(Flag.BACKGROUND_MATTERS, 0)) > _MANY * roll.rows:
        yield Caution(
            Flag.BACKGROUND_MATTERS,
            f"{flagged:,} sources have an error in the background that their posteriors leave out, "
            "and it passes for a difference between them. Their own warnings give the remedy.",
        )


def about_the_widths(learned: SourceClass, least_widths: Floats) -> Iterator[Caution]:
    spreads = [learned.gaussian.parameters, *(it.parameters for it in learned.flexible.groups)]
    for name, least in zip(learned.gaussian.parameters, least_widths, strict=True):
        if min(it[name].width.interval[0] for it in spreads) < _NEAR_THE_LEAST * least:
            yield Caution(
                Flag.UNRESOLVED_WIDTH,
                f"A width of {name} comes near {least:.2g}, the least that can be shown here. Take "
                "it as an upper limit, and do not quote its correlations. Fewer parameters "
                "(--parameter) can be shown in more detail.",
            )


def _at_an_end(learned: SourceClass, space: PopulationSpace) -> Iterator[Caution]:
    for axis in space.axes:
        spread, (low, high) = learned.flexible.parameters[axis.name], axis.ends
        outer = np.array([spread.percentile_16.interval[0], spread.percentile_84.interval[1]])
        gaps = np.abs(axis.coordinates(outer) - axis.ends) / (high - low)
        if ends := [
            f"{end:g}" for end, gap in zip(axis.range, gaps, strict=True) if gap < _NEAR_AN_END
        ]:
            yield Caution(
                Flag.AT_BOUND,
                f"The distribution of {axis.name} may reach the end of its range "
                f"({' and '.join(ends)}), so its mean and width depend on that range. The share "
                "above a threshold depends on it less.",
            )


def about_the_class(
    learned: SourceClass, space: PopulationSpace, flags: Mapping[str, int]
) -> Iterator[Caution]:
    """Warn of faint members, ranges' ends and poor sampling. `flags` counts its rows' flags."""
    members = learned.members
    if (faint := members.marginal + members.undetected) > _MANY * members.took_part:
        yield Caution(
            Flag.MARGINAL,
            f"{faint:,} of the {members.took_part:,} sources are below 3σ, and say little of their "
            "spectra. They are taken to be like the others. If absorption is what makes them "
            "faint, the absorbed share comes out too low.",
        )
    yield from _at_an_end(learned, space)
    for title, form in (("Gaussian", learned.gaussian), ("flexible", learned.flexible)):
        if form.effective_draws < _FEWEST_DRAWS:
            yield Caution(
                Flag.NOT_CONVERGED,
                f"The chains of the {title} form disagree ({form.effective_draws} effective "
                "draws), so its intervals are rough. See whether another --seed changes them.",
            )
    if (few := flags.get(Flag.FEW_SAMPLES, 0)) > _MANY * members.took_part:
        yield Caution(
            Flag.FEW_SAMPLES,
            f"{few:,} sources keep under {FEWEST_SAMPLES} samples. The population is narrower "
            "than their samples can show, so take its widths as upper limits.",
        )
