"""`faintfit plot`."""

from typing import Any

import click

from faintfit.cli.figure_options import FigureRequest, figure_options
from faintfit.cli.options import check_outputs


@click.command("plot")
@click.argument("results", nargs=-1, required=True, metavar="RESULT.json...")
@click.option("--out", required=True, metavar="FILE", help="The figure, as PNG, PDF or SVG.")
@figure_options
def command(results: tuple[str, ...], out: str, **options: Any) -> None:
    """Draw results that `fit --json` saved. Several share one pair of axes.

    \b
    faintfit plot quiet.json flare.json --panel unfolded --out states.pdf
    """
    check_outputs(None, out, results)
    FigureRequest.of(out, results, options).draw()
    click.echo(f"Wrote {out}.")
