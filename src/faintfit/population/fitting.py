"""`fit_population`: from a batch's posteriors to their population, and back to each source."""

import os
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import faintfit
from faintfit.catalog.results import Catalog
from faintfit.catalog.store import batch_folder
from faintfit.catalog.tables import MOST_COLUMNS, Column, Row, Spool
from faintfit.engines.settings import Settings
from faintfit.errors import InputError
from faintfit.files import PathLike
from faintfit.flags import Caution, Flag
from faintfit.parallel import one_blas_thread
from faintfit.population import cautions
from faintfit.population.choice import checked_thresholds, choose
from faintfit.population.classes import ClassLearning, LearnedClass, some_of
from faintfit.population.membership import FEWEST_SECURE, Roll, call_the_roll, class_of
from faintfit.population.outputs import check_replaceable, write_population
from faintfit.population.records import Coordinate, Members, SourceClass
from faintfit.population.result import Population
from faintfit.population.rows import RowWriter
from faintfit.population.stored_batch import StoredBatch
from faintfit.results.frozen import freeze

_HIGHEST_LEVEL = 0.99
_SAMPLED_FOR_THE_CHOICE = 200
_LEARNING, _REWEIGHTING = 65.0, 30.0  # per cent of the work; the rest is writing


class _PerCent:
    def __init__(self, report: Callable[[int, int], None] | None) -> None:
        self._report, self._done = report or (lambda done, total: None), 0.0
        self._report(0, 100)

    def advance(self, whole: float, share: float) -> None:
        """Add a `share` of a task that is `whole` per cent of the work."""
        before, self._done = int(self._done), min(self._done + whole * share, 99.0)
        if int(self._done) > before:
            self._report(int(self._done), 100)

    def finish(self) -> None:
        self._report(100, 100)


def _pairs(above: Any) -> list[tuple[str, float]]:
    if not isinstance(above, Mapping | None):
        raise InputError(f"above: {above!r} is no mapping. Give, for instance, {{'nH': 1}}.")
    listed = {
        name: it if isinstance(it, list | tuple) else [it] for name, it in (above or {}).items()
    }
    return [(name, each) for name, values in listed.items() for each in values]


def _too_few(batch: StoredBatch, by: str | None) -> InputError:
    return InputError(
        f"{batch.folder}: a population needs {FEWEST_SECURE} sources that reach 3σ and that the "
        f"model describes, and {'this batch has fewer' if by is None else 'no class has so many'}. "
        f"Add sources, or {'check the model' if by is None else 'leave out --by'}."
    )


def _new_columns(batch: StoredBatch) -> list[Column]:
    """Columns for the outlier chance and effective samples, named to avoid the user's own."""
    taken, columns = {each.name.lower() for each in batch.columns}, []
    for name in ("outlier_chance", "effective_samples"):
        while name in taken:
            name = f"population_{name}"
        columns.append(Column(name))
    if len(batch.columns) + len(columns) > MOST_COLUMNS:
        raise InputError(f"{batch.folder}: its table has no room for more columns. Leave two out.")
    return columns


def _reweighted_rows(
    learning: ClassLearning,
    by: str | None,
    rolls: Mapping[str, Roll],
    learned: Mapping[str, LearnedClass],
) -> Iterator[tuple[str, Row]]:
    """Yield each row's class, and the row with that class's population as its prior."""
    batch, (chance, samples) = learning.batch, _new_columns(learning.batch)
    ours = frozenset(each.name for each in batch.columns if not each.key)
    writer = RowWriter(ours, learning.level, float(batch.keywords["LIMLEVEL"]))
    for row in batch.rows():
        name, file = class_of(row.get(by or ""), by), row["result"]
        posterior = batch.posterior(file) if file and name in learned else None
        source = None if posterior is None else learning.choice.samples_of(posterior)
        if posterior is None or source is None:
            yield name, writer.outside(row)
            continue
        found = learned[name].reweighter(source, took_part=rolls[name].has_taught(file))
        added = {chance.name: found.outlier_chance, samples.name: found.effective_samples}
        yield name, writer.inside(row, posterior, found) | added


def _warnings(
    learning: ClassLearning,
    rolls: Mapping[str, Roll],
    learned: Mapping[str, LearnedClass],
    flags: Mapping[str, Counter[str]],
) -> Iterator[Caution]:
    choice = learning.choice
    yield from cautions.about_the_batch(learning.batch.manifest["page"]["shared_warnings"])
    yield from cautions.about_the_priors(choice.space)
    for name, roll in rolls.items():
        own = list(cautions.about_the_roll(roll, name in learned))
        if name in learned:
            own += cautions.about_the_class(learned[name].record, choice.space, flags[name])
            own += cautions.about_the_widths(learned[name].record, learned[name].least_widths)
            own += cautions.about_the_backgrounds(roll, flags[name])
        yield from (Caution(each.flag, f"Class {name}: {each}") if name else each for each in own)


def _with_outliers(record: SourceClass, outliers: int) -> SourceClass:
    return SourceClass(**{**record, "members": Members(**{**record.members, "outliers": outliers})})


def _population(
    learning: ClassLearning,
    by: str | None,
    classes: Sequence[SourceClass],
    warnings: Sequence[Caution],
    folder: Path,
) -> Population:
    batch = learning.batch
    about = {key: batch.manifest[key] for key in ("settings", "copied_columns")}
    return Population(
        faintfit=faintfit.__version__,
        model=batch.settings["expression"],
        batch=freeze({"folder": os.fspath(batch.folder), **about}),
        by=by,
        level=learning.level,
        seed=learning.seed,
        selection=cautions.SELECTION,
        coordinates=freeze(
            {
                it.name: Coordinate(
                    text=it.coordinate_name, unit=it.unit, range=it.range, log_offset=it.log_offset
                )
                for it in learning.choice.space.axes
            }
        ),
        classes=tuple(classes),
        warnings=tuple(map(str, warnings)),
        warning_codes=tuple(each.flag.value for each in warnings),
        folder=folder,
    )


def _run(
    learning: ClassLearning, by: str | None, rolls: Mapping[str, Roll], folder: Path, done: _PerCent
) -> Population:
    batch, learned = learning.batch, {}
    columns = [*batch.columns, *_new_columns(batch)]
    for name, roll in rolls.items():
        advance = partial(done.advance, _LEARNING * roll.rows / batch.size)
        if found := learning.learn(name, roll, advance):
            learned[name] = found
    if not learned:
        raise _too_few(batch, by)
    flags = {name: Counter[str]() for name in rolls}
    with batch_folder.claim(folder), closing(Spool(folder)) as rows:
        for name, row in _reweighted_rows(learning, by, rolls, learned):
            rows.append(row)
            flags[name].update(row["flags"].split(","))
            done.advance(_REWEIGHTING, 1 / batch.size)
        classes = [
            _with_outliers(it.record, flags[name][Flag.OUTLIER]) for name, it in learned.items()
        ]
        warnings = list(_warnings(learning, rolls, learned, flags))
        population = _population(learning, by, classes, warnings, folder)
        write_population(population, batch, columns, rows)
    return population


@one_blas_thread()
def fit_population(
    batch: Catalog | PathLike,
    out: PathLike,
    *,
    parameters: str | Sequence[str] = (),
    by: str | None = None,
    above: Mapping[str, float | Sequence[float]] | None = None,
    level: float | None = None,
    seed: int = 0,
    progress: Callable[[int, int], None] | None = None,
) -> Population:
    """Learn how a batch's parameters are distributed, and give each source that as its prior.

    The result describes the sample, not the sky: selection is not corrected.

    Args:
        batch: what `fit_catalog` gave with errors="posterior", or its folder. It is only read.
        out: the folder for population.json, the figure, the tables and the report.
        parameters: up to four free parameters of the shape; by default all.
        by: a column of the batch's results. Each of its values is a class with its own population.
        above: thresholds for the share of sources above them; by default {"nH": 1}.
        level: of the intervals; by default the batch's.
        seed: of the sampler.
        progress: called with the per cent done and 100, first with 0.

    Raises:
        InputError: if the batch has no posteriors or too few sources, or `out` cannot be written.
    """
    if not os.fspath(out):
        raise InputError("--out: the name is empty. Give a folder.")
    stored, folder = (
        StoredBatch(batch.folder if isinstance(batch, Catalog) else Path(batch)),
        Path(out),
    )
    checked = Settings(level=stored.settings["level"] if level is None else level, seed=seed)
    if checked.level > _HIGHEST_LEVEL:
        raise InputError(
            f"level: {checked.level:g} is beyond what the stored samples can show. Give --level "
            f"{_HIGHEST_LEVEL:g} or less."
        )
    by = None if by is None else stored.column(by, "--by").name
    check_replaceable(folder)
    rolls = call_the_roll(stored, by)
    if not (files := [file for roll in rolls.values() for file in roll.candidates]):
        raise _too_few(stored, by)
    wanted = [parameters] if isinstance(parameters, str) else list(parameters)
    some = list(map(stored.posterior, some_of(files, _SAMPLED_FOR_THE_CHOICE)))
    choice = choose(stored, some, wanted)
    thresholds = checked_thresholds(choice.space, _pairs(above))
    learning = ClassLearning(stored, choice, thresholds, checked.level, int(seed))
    done = _PerCent(progress)
    try:
        population = _run(learning, by, rolls, folder, done)
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be written ({error.strerror or error}). Free the place."
        ) from None
    done.finish()
    return population
