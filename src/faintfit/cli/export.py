"""`faintfit export`."""

from pathlib import Path

import click

from faintfit.catalog.results import Catalog
from faintfit.errors import InputError
from faintfit.export.scripts import SCRIPT_ENDINGS
from faintfit.files import same_file
from faintfit.formats.text.population_file import POPULATION_FILE
from faintfit.inference.result import Result

_FIGURE_ENDINGS = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
_ENDINGS_OF_ONE_FIT = (*SCRIPT_ENDINGS, *_FIGURE_ENDINGS, ".json")


def _write_fit(result: Result, out: str) -> None:
    ending = Path(out).suffix.lower()
    if ending in SCRIPT_ENDINGS:
        result.script(out)
    elif ending in _FIGURE_ENDINGS:
        result.plot(out)
    else:
        result.save(out)


@click.command("export")
@click.argument("stored", metavar="BATCH_DIR|RESULT.json")
@click.option(
    "--out",
    required=True,
    metavar="FILE",
    help="A table: .tex, .vot or .ecsv. Or one fit: .json; its plots as .png, .pdf or .svg; "
    "a script as .py for Sherpa or .xcm for XSPEC.",
)
@click.option("--columns", metavar="A,B,...", help="Of a table.  [default: all; for LaTeX, a few]")
@click.option("--source", metavar="NAME", help="The source of a batch whose fit is wanted.")
@click.option("--row", type=click.IntRange(0), metavar="N", help="Or its row in the table, from 0.")
def command(
    stored: str, out: str, columns: str | None, source: str | None, row: int | None
) -> None:
    """Write a batch's or a population's table in another format, or one fit."""
    is_one_fit, is_batch = Path(out).suffix.lower() in _ENDINGS_OF_ONE_FIT, Path(stored).is_dir()
    if is_one_fit and columns is not None:
        raise InputError("--columns: applies to a table, not to one fit. Leave it out.")
    if source is not None and row is not None:
        raise InputError("--row: names a source, as --source does. Leave one of them out.")
    chosen = source if row is None else row
    if (chosen is not None) != (is_one_fit and is_batch):
        raise InputError(
            "--source: is needed for a script, a plot or the JSON of a batch's source, and for "
            "nothing else. --row serves too."
        )
    if same_file(stored, out):
        raise InputError(f"{out}: is also the input. Choose another name for the output.")
    if is_one_fit:
        result = Result.load(stored) if chosen is None else Catalog.load(stored).result(chosen)
        _write_fit(result, out)
    elif (Path(stored) / POPULATION_FILE).exists():
        from faintfit.population.result import Population

        Population.load(stored).export(out, columns)
    else:
        Catalog.load(stored).export(out, columns)
    click.echo(f"Wrote {out}.")
