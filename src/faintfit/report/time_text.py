"""What a summary says of the photons' times."""

from collections.abc import Iterator
from typing import Any

from faintfit.flags import chance_text
from faintfit.results.findings import Findings
from faintfit.results.records import ObservationUsed


def is_in_blocks(result: Findings) -> bool:
    return len(result.blocks) > 1


def blocks_together(result: Findings) -> ObservationUsed:
    """Describe the event list that was cut into blocks."""
    whole: dict[str, Any] = {
        "name": result.light_curves[0].name,
        "exposure": result.exposure,
        "counts": result.counts,
        "background_counts": result.background_counts,
        # Each block has its own of these.
        "kappa_range": None,
        "background_bins": None,
        "background_scale_factor": 1.0,
    }
    return ObservationUsed(**{**result.inputs.observations[0], **whole})


def about_the_times(result: Findings) -> Iterator[str]:
    """Word the check of the times, and say from when the seconds above are counted."""
    if (found := result.variability) is None:
        return
    text = f"Check for a steady source: {chance_text(found.p_value)}"
    if found.model_p_value is not None:
        text += f"; of the fitted light curve: {chance_text(found.model_p_value)}"
    yield text + "." + " It is one block." * (len(result.blocks) == 1)
    zero = result.light_curves[0].time_zero if result.light_curves else 0.0
    has_times = (
        found.peak or result.transient or found.model_p_value is not None or is_in_blocks(result)
    )
    if zero and has_times:
        yield f"Times are seconds from the mission time {zero:.3f} (TSTART)."
