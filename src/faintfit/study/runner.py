"""Run an experiment by name.

An experiment is a module here with `run(study) -> dict` and `describe(result) -> str`. A function
in `figures` draws it. Both are given the result as it stands in the JSON file.
"""

import os
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import faintfit
from faintfit.errors import InputError
from faintfit.files import PathLike
from faintfit.flags import code_of, with_code
from faintfit.formats.names import means_none
from faintfit.parallel import one_blas_thread
from faintfit.results.frozen import plain
from faintfit.study.bench import require_room
from faintfit.study.names import COVERAGE_CASES, EXPERIMENTS, PAPER_EXPERIMENTS
from faintfit.study.outputs import prepare_folder, save
from faintfit.study.settings import (
    KT_RANGE,
    LATTICE_POINTS,
    NH_RANGE,
    PAPER_BACKGROUND_COUNTS,
    PAPER_BAND,
    StudySettings,
    load_instrument,
)
from faintfit.study.tasks import Study
from faintfit.units import COLUMN, in_unit
from faintfit.workers import local_workers

# Their realisations are for each pair or each source, and cost far more than the others'.
_CAPPED_IN_ALL = ("auc-ranking", "xest")


def _module_name(name: str) -> str:
    folder = "study.paper" if name in PAPER_EXPERIMENTS else "study"
    return f"faintfit.{folder}.{name.replace('-', '_')}"


def _run_one(name: str, study: Study, part_of_all: bool) -> dict[str, Any]:
    experiment, settings = import_module(_module_name(name)), study.settings
    if part_of_all and name in _CAPPED_IN_ALL and settings.realizations:
        capped = min(settings.realizations, experiment.REALIZATIONS)
        study = replace(study, settings=replace(settings, realizations=capped))
    found = experiment.run(study)
    warnings = [*settings.instrument.warnings, *settings.selection().warnings]
    return plain(
        {
            "schema_version": 1,
            "experiment": name,
            **found,
            "warnings": [str(warning) for warning in warnings],
            "warning_codes": [code_of(warning) for warning in warnings],
            "inputs": dict(settings.instrument.inputs),
            "settings": settings.describe(),
            "versions": {"faintfit": faintfit.__version__},
        }
    )


def run_study(
    name: str,
    *,
    rmf: PathLike | None = None,
    arf: PathLike | None = None,
    bkg: PathLike | None = None,
    allow_mismatch: bool = False,
    band: tuple[float, float] = PAPER_BAND,
    realizations: int | None = None,
    pairs: int | None = None,
    background_counts: float = PAPER_BACKGROUND_COUNTS,
    lattice_points: int = LATTICE_POINTS,
    kt_range: tuple[float, float] = KT_RANGE,
    nh_range: tuple[float, float] = NH_RANGE,
    seed: int = 0,
    out: PathLike | None = None,
    jobs: int | None = None,
    executor: Executor | None = None,
    progress: bool = False,
    cases: Sequence[str] = (),
) -> dict[str, Any]:
    """Run one Monte-Carlo experiment and return its result as JSON values.

    `name` may also be "all", for the paper's experiments; the results are then keyed by name.
    Without `rmf` the packaged EPIC-pn instrument is simulated; `bkg="none"` leaves out the
    background. With `out`, NAME.json and NAME.png are written to that folder as each experiment
    ends. The work runs on `jobs` threads (default: every core) or on any `concurrent.futures`
    `executor`; the result is the same. `cases` chooses parts of "coverage": "default",
    "averaged", "truths", "backgrounds" or "composed".
    """
    if name != "all" and name not in EXPERIMENTS:
        raise InputError(f"study {name!r} is unknown. Choose {', '.join(EXPERIMENTS)} or all.")
    if out is not None and not os.fspath(out):
        raise InputError("--out: the name is empty. Give a folder.")
    if cases and name != "coverage":
        raise InputError(f"--cases: belongs to the study coverage. Leave it out of {name}.")
    band = in_unit(band, "keV", "band")
    kt_range, nh_range = in_unit(kt_range, "keV", "kt_range"), in_unit(nh_range, COLUMN, "nh_range")
    background_counts = in_unit(background_counts, "count", "background_counts")
    settings = StudySettings(
        load_instrument(rmf, arf, bkg, allow_mismatch),
        band=(float(band[0]), float(band[1])),
        seed=seed,
        realizations=realizations,
        pairs=pairs,
        background_counts=0.0 if bkg is not None and means_none(bkg) else background_counts,
        lattice_points=lattice_points,
        kt_range=(float(kt_range[0]), float(kt_range[1])),
        nh_range=(float(nh_range[0]), float(nh_range[1])),
        cases=(cases,) if isinstance(cases, str) else tuple(cases) or COVERAGE_CASES,
    )
    names = PAPER_EXPERIMENTS if name == "all" else (name,)
    # What would fail late in a long run fails now, before any folder is made.
    channels = len(settings.selection().channels)
    if "resolution" in names:
        require_room(settings.finest_points, channels)
    results = {}
    # Threads share the templates, which each process would have to be sent.
    with one_blas_thread(), local_workers(jobs, processes=False) as local:
        if out is not None:
            prepare_folder(Path(out), names)
        study = Study(settings, executor or local, progress)
        for each in names:
            results[each] = _run_one(each, study, name == "all")
            if out is not None:
                save(results[each], Path(out))
    return results if name == "all" else results[name]


def describe(result: dict[str, Any]) -> str:
    """Put what `run_study` returned into words."""
    parts = [result] if "experiment" in result else list(result.values())
    blocks = []
    for part in parts:
        name = part["experiment"]
        body = import_module(_module_name(name)).describe(part)
        blocks.append(f"{name}: {EXPERIMENTS[name]}\n\n{body}")
    warnings = dict.fromkeys(
        with_code(text, code)
        for part in parts
        for text, code in zip(part["warnings"], part["warning_codes"], strict=True)
    )
    return "\n\n".join([*blocks, *(f"Warning: {warning}" for warning in warnings)])
