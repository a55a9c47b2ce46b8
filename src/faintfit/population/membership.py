"""A batch's rows, sorted into classes, and which of them teach their class."""

from collections import Counter
from dataclasses import dataclass, field

from faintfit.errors import InputError
from faintfit.flags import Flag, misfits_among
from faintfit.population.stored_batch import StoredBatch

MOST_CLASSES = 20
FEWEST_SECURE = 5  # sources above 3σ, from which a population is learned
NO_CLASS = "(none)"
_IDENTITY = ("spectrum", "x", "y", "counts")  # rows that agree in these hold the same photons


@dataclass(frozen=True, slots=True)
class Candidate:
    """A row whose result may teach its class."""

    faintness: Flag | None  # `MARGINAL` or `UNDETECTED`
    best_fit: tuple[float | None, ...]  # of the batch's parameters


@dataclass
class Roll:
    """The rows of one class."""

    rows: int = 0
    candidates: dict[str, Candidate] = field(default_factory=dict)  # by file
    left_out: Counter[str] = field(default_factory=Counter)  # by reason
    repeats: set[str] = field(default_factory=set)  # files with the photons of a candidate
    # The candidates' sums of `background_noise`, by how their backgrounds were treated.
    fixed_noise: float = 0.0
    fitted_noise: float = 0.0

    def has_taught(self, file: str) -> bool:
        return file in self.candidates or file in self.repeats


FAILED = "failed in the batch"
MISFIT = "not described by the model"
REPEATED = "repeating an earlier row's photons"
UNLIKE = "with a value, prior or range of their own, or not converged"


def class_of(cell: object, by: str | None) -> str:
    if by is None:
        return ""
    return NO_CLASS if cell is None or not str(cell).strip() else str(cell).strip()


def call_the_roll(batch: StoredBatch, by: str | None) -> dict[str, Roll]:
    """Sort the rows into classes, in the table's order. `by` is spelled as in the batch."""
    shapes = list(batch.settings["ranges"])
    wanted = {"result", "flags", by, *shapes, *_IDENTITY}
    rolls: dict[str, Roll] = {}
    seen = set()
    for row in batch.rows([each for each in batch.columns if each.name in wanted]):
        roll = rolls.setdefault(name := class_of(row.get(by or ""), by), Roll())
        if len(rolls) > MOST_CLASSES:
            raise InputError(
                f"--by: the column {by} has over {MOST_CLASSES} different values. Give one that "
                "names a few classes."
            )
        roll.rows += 1
        file, flags = row["result"], row["flags"].split(",")
        photons = name, *map(row.get, _IDENTITY)
        if not file or misfits_among(flags):
            roll.left_out[MISFIT if file else FAILED] += 1
        elif photons in seen or file in roll.candidates:
            roll.left_out[REPEATED] += 1
            roll.repeats.add(file)
        else:
            seen.add(photons)
            faintness = next((it for it in (Flag.UNDETECTED, Flag.MARGINAL) if it in flags), None)
            roll.candidates[file] = Candidate(faintness, tuple(map(row.get, shapes)))
    return rolls
