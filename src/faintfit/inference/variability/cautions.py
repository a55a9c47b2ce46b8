"""The warnings that the photons' times give."""

import math
from collections.abc import Iterator

from faintfit.flags import POOR_FIT_CHANCE, Caution, Flag, chance_text
from faintfit.inference.variability.check import Examined
from faintfit.models.in_time import start_names
from faintfit.models.model import Model
from faintfit.results.records import Transient, Variability
from faintfit.stats.timing.chances import FALSE_ALARMS

_CLEAR_PEAK = 3.0  # σ above the mean rate. Below it, the change is one of the spectrum.


def _span(start: float, stop: float, zero: float) -> str:
    digits = int(stop - start < 20)
    return f"from {start - zero:.{digits}f} to {stop - zero:.{digits}f} s"


def _finding(found: Examined, zero: float) -> str:
    if (peak := found.peak) is None:
        return ""
    on = found.arrivals.on
    share = (on.clock.live_at(peak.stop) - on.clock.live_at(peak.start)) / on.clock.exposure
    if peak.counts - share * len(on) < _CLEAR_PEAK * math.sqrt(len(on) * share * (1 - share)):
        return f": it first changes at {found.edges[1] - zero:.0f} s"
    how = f"{peak.ratio:.3g} times its mean rate" if peak.ratio else "the most"
    return f": it has {how} {_span(peak.start, peak.stop, zero)}"


def about_the_variability(
    record: Variability, found: Examined, zero: float, is_followed: bool
) -> Iterator[Caution]:
    """Warn of a source that varies. That asks nothing more if the fit `is_followed` in time."""
    if record.model_p_value is not None and record.model_p_value < POOR_FIT_CHANCE:
        yield Caution(
            Flag.POOR_FIT,
            "The light curve does not describe the photons' times "
            f"({chance_text(record.model_p_value)}), so the values and errors should not be "
            "quoted. Try one more flare, or --blocks.",
        )
    if record.p_value >= FALSE_ALARMS:
        return
    text = f"{found.selection.name}: the source varies ({chance_text(record.p_value)})"
    text += f"{_finding(found, zero)}."
    if record.possible_cause:
        text += f" The cause may be {record.possible_cause}."
    if not is_followed:
        text += (
            " The values are those of its mean spectrum. For each state, give --blocks; or put "
            "flare in the model."
        )
    yield Caution(Flag.VARIABLE, text, is_quiet=is_followed and not record.possible_cause)


def about_the_transient(transient: Transient, zero: float, is_secure: bool) -> Caution:
    text = (
        f"The whole exposure shows only {transient.whole_significance.sigma:.1f}σ, but "
        f"{_span(transient.start, transient.stop, zero)} there are {transient.counts} counts on "
        f"a background of {transient.background_counts:.1f}. That is "
        f"{transient.significance.sigma:.1f}σ after the search for it is allowed for"
    )
    if not is_secure:
        text += ", so it may be chance."
    elif transient.flux is not None:
        text += ". Only those counts were fitted, and the source is taken as off at other times."
    else:
        text += "."
    return Caution(Flag.TRANSIENT, text)


def about_the_starts(model: Model) -> Iterator[Caution]:
    """Say where a start is held that the user did not give, since the index depends on it."""
    for name in start_names(model):
        held = model.parameters.all[name].held
        if held is not None and name not in {*model.fix, *model.tie}:
            what = "where the source brightens" if held else "the beginning of the observation"
            yield Caution(
                Flag.START_ASSUMED,
                f"{name} is held at {held:.1f} s, {what}, and the index depends on it. If the "
                f"event's time is known, give it, as in --fix {name}={held:.0f}.",
            )
