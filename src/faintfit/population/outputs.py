"""A population's folder: written together, and never in place of a user's files."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import quote

import faintfit
from faintfit.catalog.page.writing import PopulationSection, write_report
from faintfit.catalog.store import batch_folder
from faintfit.catalog.store.ownership import file_digest
from faintfit.catalog.tables import Column, Spool, write_csv, write_fits
from faintfit.errors import InputError
from faintfit.files import atomic_path, check_writable, json_object, not_ours, opening, write_text
from faintfit.formats.text.population_file import POPULATION_FILE
from faintfit.population.result import Population
from faintfit.population.stored_batch import StoredBatch
from faintfit.report.figures import write_figure
from faintfit.results.findings import json_text

FIGURE = "population.png"
_OTHERS = (batch_folder.FITS_TABLE, batch_folder.CSV_TABLE, batch_folder.REPORT, FIGURE)
# Stands while the outputs are being replaced, so that a run killed then leaves them known as ours.
_NEXT = ".faintfit-next-population.json"


def check_replaceable(folder: Path) -> None:
    if not folder.is_dir():
        return
    if (folder / batch_folder.MANIFEST).exists():
        raise InputError(
            f"{folder}: holds a batch, whose tables would be lost. Choose another --out."
        )
    earlier = [json_object(folder / name) or {} for name in (POPULATION_FILE, _NEXT)]
    if opening(folder / POPULATION_FILE) and "population_version" not in earlier[0]:
        raise not_ours(folder / POPULATION_FILE)
    check_writable(folder / POPULATION_FILE)
    for name in _OTHERS:
        digests = [each.get("sha256", {}).get(name) for each in earlier]
        if opening(folder / name) and file_digest(folder / name) not in digests:
            raise not_ours(folder / name)


def _section(population: Population, batch: StoredBatch) -> PopulationSection:
    way = os.path.relpath(batch.folder.resolve(), population.folder.resolve())
    batch_at = quote(os.fsencode(Path(way).as_posix())) + "/"
    return PopulationSection(population._repr_html_(), population.level, batch_at)


def write_population(
    population: Population, batch: StoredBatch, columns: Sequence[Column], rows: Spool
) -> None:
    folder, scratch = population.folder, {}
    keywords = batch.keywords | {
        "CREATOR": f"faintfit {faintfit.__version__}",
        "INTERVAL": "population",
        "LEVEL": population.level,
    }
    with ExitStack() as stack:

        def scratch_for(name: str) -> Path:
            scratch[name] = stack.enter_context(atomic_path(folder / name))
            return scratch[name]

        write_fits(scratch_for(batch_folder.FITS_TABLE), columns, rows, keywords)
        write_csv(scratch_for(batch_folder.CSV_TABLE), columns, rows)
        write_figure(population.plot(), scratch_for(FIGURE), "png")
        ours = [each for each in columns if not each.key]
        section = _section(population, batch)
        write_report(scratch_for(batch_folder.REPORT), ours, rows, batch.manifest, section)
        check_replaceable(folder)  # again, as a large population takes a while
        digests = {name: file_digest(path) for name, path in scratch.items()}
        write_text(folder / _NEXT, json_text(population.to_dict() | {"sha256": digests}))
    (folder / _NEXT).replace(folder / POPULATION_FILE)
