"""What `fit_population` found."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from faintfit.catalog.store import batch_folder
from faintfit.catalog.tables import read_fits
from faintfit.console import for_console
from faintfit.errors import InputError
from faintfit.files import PathLike
from faintfit.formats.text.population_file import POPULATION_VERSION, read_population
from faintfit.population.records import PopulationFindings
from faintfit.population.text import population_blocks
from faintfit.report.summary import as_text
from faintfit.results.frozen import as_declared, declared_types, thaw

if TYPE_CHECKING:
    from astropy.table import Table
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class Population(PopulationFindings):
    """A learned population. Its attributes but `folder` are the JSON keys of docs/population.md."""

    folder: Path

    @classmethod
    def load(cls, folder: PathLike) -> "Population":
        """Open the folder that `fit_population` wrote."""
        path = Path(folder)
        return cls.from_dict(read_population(path), path if path.is_dir() else path.parent)

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any], folder: Path) -> "Population":
        try:
            kinds = declared_types(PopulationFindings)
            known = {name: as_declared(stored[name], kind) for name, kind in kinds.items()}
        except (KeyError, TypeError, AttributeError) as error:
            raise InputError(
                f"{folder}: its population is damaged ({error} is missing or malformed). "
                "Run `faintfit population` again."
            ) from None
        return cls(**known, folder=folder)

    def to_dict(self) -> dict[str, Any]:
        """The contents of population.json, as plain values."""
        body = {each.name: thaw(getattr(self, each.name)) for each in fields(PopulationFindings)}
        return {"population_version": POPULATION_VERSION, **body}

    def table(self) -> "Table":
        """The batch's rows, with medians and intervals under the population's prior."""
        return read_fits(self.folder / batch_folder.FITS_TABLE)

    def export(self, path: PathLike, columns: str | Sequence[str] | None = None) -> None:
        """Write the table as LaTeX, VOTable or ECSV, as `Catalog.export` does."""
        from faintfit.catalog.exporting import export_catalog

        limits = "the population's spectra"
        export_catalog(self.table(), self.batch, path, columns, limits)

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the distributions beside the best fits, and write that to `path` if given."""
        from faintfit.population.figure import draw_population
        from faintfit.report.figures import save_figure

        figure = draw_population(self)
        if path is not None:
            save_figure(figure, path)
        return figure

    def _repr_html_(self) -> str:
        from faintfit.report.notebook import blocks_html

        return blocks_html(population_blocks(self))

    def __repr__(self) -> str:
        files = f"population.json, population.png, {', '.join(batch_folder.OUTPUTS[1:])}"
        return for_console(f"{as_text(population_blocks(self))}\nIn {self.folder}: {files}")
