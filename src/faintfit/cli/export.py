"""`faintfit export`."""

from pathlib import Path

import click

from faintfit.catalog.results import Catalog
from faintfit.errors import InputError
from faintfit.export.scripts import SCRIPT_ENDINGS
from faintfit.formats.population_file import POPULATION_FILE
from faintfit.inference.result import Result


@click.command("export")
@click.argument("stored", metavar="BATCH_DIR|RESULT.json")
@click.option(
    "--out",
    required=True,
    metavar="FILE",
    help="A table: .tex, .vot or .ecsv. Or a script: .py for Sherpa, .xcm for XSPEC.",
)
@click.option("--columns", metavar="A,B,...", help="Of a table.  [default: all; for LaTeX, a few]")
@click.option("--source", metavar="NAME", help="The source of a batch whose script is wanted.")
def command(stored: str, out: str, columns: str | None, source: str | None) -> None:
    """Write a batch's or a population's table in another format, or one fit as a script."""
    is_script, is_batch = Path(out).suffix.lower() in SCRIPT_ENDINGS, Path(stored).is_dir()
    if is_script and columns is not None:
        raise InputError("--columns: applies to a table, not to a script. Leave it out.")
    if (source is not None) != (is_script and is_batch):
        raise InputError("--source: is needed for a script from a batch, and for nothing else.")
    if is_script:
        result = Result.load(stored) if source is None else Catalog.load(stored).result(source)
        result.script(out)
    elif (Path(stored) / POPULATION_FILE).exists():
        from faintfit.population.result import Population

        Population.load(stored).export(out, columns)
    else:
        Catalog.load(stored).export(out, columns)
    click.echo(f"Wrote {out}.")
