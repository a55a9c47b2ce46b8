"""`fit_catalog`: from many sources to a folder of results."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import faintfit
from faintfit.catalog.per_spectrum import constant_units, own_units
from faintfit.catalog.results import Catalog, write_outputs
from faintfit.catalog.rows import ResultColumns, fitted_units
from faintfit.catalog.running.digest import components_digest
from faintfit.catalog.running.dispatch import dispatch
from faintfit.catalog.running.job import Job, Outcome, lost
from faintfit.catalog.sources.layout import TableUse
from faintfit.catalog.sources.listing import EVENT_OPTIONS, list_sources
from faintfit.catalog.sources.source_rows import SourceRows, resolve
from faintfit.catalog.store.batch_folder import FILES, FOUND_REGIONS, OUTPUTS, KeysInUse, claim
from faintfit.catalog.store.ownership import check_ours
from faintfit.catalog.store.stores import Store, store_in
from faintfit.catalog.tables import MOST_COLUMNS, Row, Spool
from faintfit.data.events.method import models_the_field
from faintfit.data.links import response_directories
from faintfit.engines.choice import check_models
from faintfit.engines.settings import Settings
from faintfit.errors import InputError
from faintfit.files import PathLike
from faintfit.formats.fits.opening import read_tables
from faintfit.formats.names import FileName, means_none
from faintfit.inference.assembly import derivations_for
from faintfit.inference.detection import assumed_shape
from faintfit.inference.fitting import checked_model
from faintfit.inference.keywords import refuse_unknown, settings_for
from faintfit.inference.variability.blocks import with_own_norms
from faintfit.models.alternatives import models_to_try
from faintfit.models.galactic_map import means_auto
from faintfit.models.model import Model
from faintfit.options import FIT_OPTIONS
from faintfit.parallel import one_blas_thread
from faintfit.report.figures import check_figure_path, save_figure
from faintfit.workers import can_leave_this_process, local_workers

_MOST_BLOCKS = 6  # of a source, since each has its own columns
_FILE_OPTIONS = ("bkg", "rmf", "arf")
SPECTRUM_OPTIONS = (*_FILE_OPTIONS, "allow_mismatch", "response_dir")


def _checked_file(name: PathLike) -> str:
    """Return a file's absolute path. A mistyped name is refused here, once."""
    if means_none(name):
        return "none"
    path = resolve(os.fspath(name), Path())
    read_tables(FileName.given(path).path)
    return path


def pop_reading(options: dict[str, Any]) -> dict[str, Any]:
    """Take out the readers' options that were given, and make their files absolute paths."""
    reading, takes_lists = {}, models_the_field(options)
    for key in (*SPECTRUM_OPTIONS, *EVENT_OPTIONS):
        value = options.pop(key, None)
        if value is None or value is False or (isinstance(value, tuple) and not value):
            continue
        if key in _FILE_OPTIONS and not isinstance(value, list | tuple):
            value = _checked_file(value)
        elif key in _FILE_OPTIONS:
            if not takes_lists:
                raise InputError(
                    f"{key}: a batch takes one file for all rows, not a list. Give one."
                )
            value = list(map(_checked_file, value))
        reading[key] = response_directories(value) if key == "response_dir" else value
    return reading


def _checked_settings(
    model: Model, tried: Sequence[Model] | None, options: dict[str, Any]
) -> Settings:
    """What would fail for every source is refused once, before any work."""
    refuse_unknown("fit_catalog", options, [name for name in FIT_OPTIONS if name != "threads"])
    settings = settings_for(model, options)
    if settings.band is not None and not 0 <= settings.band[0] < settings.band[1]:
        raise InputError(f"band: {settings.band} is no band. Give two energies, the lower first.")
    derivations_for(model, settings)
    check_models(model, tried, settings)
    assumed_shape(model, model.parameters, settings)
    names = [it.lower() for it in ResultColumns(model, settings, from_events=True).leading_names()]
    for name in fitted_units(model):
        if not name.isascii() or any(
            names.count(name.lower() + end) > 1 for end in ("", "_lo", "_hi")
        ):
            raise InputError(f"{name}: cannot name a column here. Rename the parameter.")
    return settings


def table_use(models: Sequence[Model], group_by: Any, has_parts: bool = False) -> TableUse:
    listed = group_by.split(",") if isinstance(group_by, str) else group_by or ()
    if not all(isinstance(key, str) and key.strip() for key in listed):
        raise InputError(f"--group-by: {group_by!r} names no column or keyword. Give one.")
    units = {name: it.unit for each in models for name, it in each.parameters.all.items()}
    units |= constant_units(models[0]) | own_units(models[0])
    if not (listed or has_parts) and any(each.vary for each in models):
        raise InputError(
            "--vary: needs sources of several spectra, and each row here has one. Give --group-by."
        )
    return TableUse(units, tuple(key.strip() for key in listed))


def _checked_columns(
    listed: SourceRows, model: Model, tried: Sequence[Model] | None, settings: Settings
) -> ResultColumns:
    if listed.with_priors and settings.errors != "posterior" and tried is None:
        raise InputError(
            f"{listed.title}: has the column prior_{listed.with_priors[0]}, but only the posterior "
            "uses priors. Add --errors posterior, or rename the column."
        )
    others, set_by_rows = None if tried is None else len(tried), listed.fixed + listed.with_priors
    needs_times = settings.cutting_option or "--time-bin" * bool(settings.time_bin)
    if any(each.has_light_curve for each in (model, *(tried or ()))):
        needs_times = "flare or fading"
    if needs_times and not listed.from_events:
        raise InputError(
            f"{listed.title}: lists spectra, which lack the times that {needs_times} needs. Give "
            "an event list, with --region."
        )
    if listed.from_events and listed.most_spectra > 1 and settings.cutting_option:
        raise InputError(
            f"{settings.cutting_option}: cuts one event list. Give one, or fit with flare."
        )
    if listed.with_psf and listed.most_spectra == 1:
        table_use([model, *(tried or ())], None, bool(settings.cutting_option))
    most = (
        _MOST_BLOCKS if settings.blocks else max(listed.most_spectra, len(set(settings.split)) + 1)
    )
    columns = ResultColumns(
        model, settings, others, listed.from_events, set_by_rows, most, listed.with_psf
    )
    ours = columns.columns()
    if len(ours) > MOST_COLUMNS:
        raise InputError(
            f"{listed.title}: a source of {listed.most_spectra} spectra needs {len(ours)} columns, "
            f"more than the {MOST_COLUMNS} of a FITS table. Give that source to `faintfit fit`."
        )
    if len(ours) + len(listed.copied) > MOST_COLUMNS:
        raise InputError(
            f"{listed.title}: its {len(listed.copied)} columns and faintfit's {len(ours)} are more "
            f"than the {MOST_COLUMNS} of a FITS table. Leave some out."
        )
    return columns


def _refuse_to_overwrite(sources: Any, folder: Path, names: Sequence[str]) -> None:
    given = sources if isinstance(sources, list | tuple) and len(sources) == 1 else [sources]
    outputs = [os.path.realpath(folder / name) for name in names]
    if isinstance(given[0], str | os.PathLike) and os.path.realpath(given[0]) in outputs:
        raise InputError(f"{given[0]}: would be replaced by the results. Choose another --out.")


def _check_plot(path: PathLike, reading: Mapping[str, Any]) -> None:
    if reading.keys().isdisjoint(("region", "find")):
        raise InputError(
            "--plot: a batch draws the field of an event list, and has none. Leave it out."
        )
    check_figure_path(path)


def _draw_field(listed: SourceRows, path: PathLike) -> None:
    from faintfit.report.picture_panels import field_figure

    if listed.picture is None:
        raise InputError(
            "--plot: the regions have no bounds, so there is no field to draw. Leave it out."
        )
    save_figure(field_figure(listed.picture), path)


def _collect(
    outcomes: Iterator[tuple[int, Outcome]],
    store: Store,
    rows: Spool,
    total: int,
    progress: Callable[[int, int], None] | None,
) -> tuple[KeysInUse, int]:
    """Store each result at once, and its row when its turn comes. Count those reused too."""
    keys, reused = KeysInUse(), 0
    early: dict[int, Row] = {}
    report = progress or (lambda done, total: None)
    report(0, total)
    # No source goes to a worker until `outcomes` is first asked, by when the store is ready.
    with store.keeping(keys) as keep:
        for index, outcome in outcomes:
            if outcome.key is not None:
                keys.add(outcome.key)
                if outcome.encoded is None:
                    reused += 1
                else:
                    keep(outcome.key, outcome.encoded)
            early[index] = outcome.row
            while len(rows) in early:
                rows.append(early.pop(len(rows)))
            report(len(rows) + len(early), total)
    return keys, reused


def fit_catalog(
    sources: Any,
    out: PathLike,
    model: Model | None = None,
    *,
    jobs: int | None = None,
    executor: Executor | None = None,
    progress: Callable[[int, int], None] | None = None,
    group_by: str | Sequence[str] | None = None,
    nh_galactic: float | str | None = None,
    store: str = FILES,
    plot: PathLike | None = None,
    **options: Any,
) -> Catalog:
    """Fit every source, and write tables, full results and a report into `out`.

    A source that cannot be fitted becomes a row with its reason. Results already in `out` are
    kept if their data, model and settings are unchanged, so the same call resumes a stopped one.

    Args:
        sources: a table with a `spectrum` column (a CSV, ECSV or FITS file, or an Astropy
            table); a list or glob of spectra; or an event list, with `region` or `find`. With
            `find` or a `psf`, several lists of one field are fitted jointly.
        model: by default an absorbed plasma. A row's `redshift` and `nh_galactic` replace its own.
        jobs: how many local processes; by default one for each core.
        executor: any `concurrent.futures` executor, to use in their place. It is left running.
        progress: called with the number of sources done and their total, first with 0.
        group_by: a column of the table, or else a keyword of the spectra's headers, or several.
            Rows that agree in it are one source, and are fitted jointly.
        nh_galactic: "auto" takes each source's Galactic column from the HI4PI map.
        store: "files" keeps two files for each source; "compact" keeps all results in one file.
        plot: where to draw the field of an event list, which the report shows too.
        options: the keywords of `fit` but `threads`, and of `read_spectrum` or `read_field`.
            A row's `bkg`, `rmf`, `arf` and `distance` replace them, and its `redshift` replaces
            a `distance` that contradicts it. With an event list, `table` has a row for each region.

    Raises:
        InputError: if the table or an option cannot be used, or `out` cannot be written, or
            holds files of the user's under the names of the outputs.
    """
    model = checked_model(model)
    if not os.fspath(out):
        raise InputError("--out: the name is empty. Give a folder.")
    reading = pop_reading(options)
    tried = models_to_try(model, options.pop("try_models", None))
    if nh_galactic is not None and not means_auto(nh_galactic):
        model = replace(model, nh_galactic=nh_galactic)  # type: ignore[arg-type]
        tried = tried and [replace(each, nh_galactic=model.nh_galactic) for each in tried]
    settings = _checked_settings(model, tried, options)
    if settings.cutting_option:
        settings, model = replace(settings, most_blocks=_MOST_BLOCKS), with_own_norms(model)
        tried = tried and [with_own_norms(each) for each in tried]
    models = [model, *(tried or ())]
    folder = Path(out)
    stored = store_in(folder.absolute(), store)
    outputs = (*OUTPUTS, *[FOUND_REGIONS] * ("find" in reading))
    for given in (sources, *map(reading.get, ("table", "region", "bkg_region", "neighbours"))):
        _refuse_to_overwrite(given, folder, outputs)
    check_ours(folder, store, outputs)
    if plot is not None:
        _check_plot(plot, reading)
    use = table_use(models, group_by, bool(settings.cutting_option) or models_the_field(reading))
    processes = can_leave_this_process(models)
    with local_workers(jobs, processes=processes, spare=executor is not None) as local:
        listed = list_sources(sources, reading, use)
        if plot is not None:
            _draw_field(listed, plot)
        job = Job(
            stored,
            model,
            "".join(map(components_digest, models)),
            settings,
            _checked_columns(listed, model, tried, settings),
            {key: reading[key] for key in SPECTRUM_OPTIONS if key in reading},
            faintfit.__version__,
            tried,
            means_auto(nh_galactic),
            listed.most_spectra > 1 or bool(use.group_by),
        )
        outcomes = dispatch(job.fit_source, listed.rows, executor or local, spare=local, lost=lost)
        try:
            with claim(folder), closing(Spool(folder)) as rows:
                with one_blas_thread(), closing(outcomes):
                    keys, reused = _collect(outcomes, stored, rows, listed.count, progress)
                local.shutdown()  # its memory is free before the outputs are made
                catalog = write_outputs(folder, rows, listed, job.columns, tried, store)
                stored.remove_unused(keys)
        except OSError as error:
            raise InputError(
                f"{folder}: cannot be written ({error.strerror or error}). "
                "Free the place, and run the same command again to resume."
            ) from None
    return replace(catalog, reused=reused)
