"""What a summary says of the photons' times."""

from collections.abc import Iterator

from faintfit.flags import chance_text
from faintfit.results.findings import Findings


def is_in_blocks(result: Findings) -> bool:
    return len(result.blocks) > 1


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
        found.peak or result.transient or found.model_p_value is not None or result.blocks[1:]
    )
    if zero and has_times:
        yield f"Times are seconds from the mission time {zero:.3f} (TSTART)."
