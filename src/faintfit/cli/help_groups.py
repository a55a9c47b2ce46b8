"""Help that lists a command's options in groups, with the everyday ones first."""

import click

# An option that is not named here is an everyday one.
_GROUPS = {
    "The model": "xspec absorber abund nh_galactic ranges free tie intrinsic atomdb try_models",
    "Several spectra": "group_by constants vary",
    "Changes in time": "blocks split time_bin light_curve",
    "Fluxes and limits": "flux_band also_bands rest_bands hardness assume assume_below",
    "Errors and the background": "errors background bkg_systematic goodness simulations seed",
    "Priors": "priors nh_prior population_prior population_class",
    "Event lists and lists of energies": (
        "region table bkg_region bkg_scale exposure time remove_flares flare_bin cuts energy_unit"
    ),
    "Positions": "psf aperture_correction exposure_map neighbours find false_sources",
    "The figure of --plot": "panel y_axis parameters plot_with labels colors",
    "Files and machines": "response_dir allow_mismatch script store threads jobs scheduler",
    "The statistics of Arzner et al. (2007)": "method kappa stat rule bins counts_per_bin",
}
_EVERYDAY = "Everyday options"
_FIRST = "out emission band bkg rmf arf fix distance redshift level plot json_path"


class GroupedHelp(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = (each for each in self.get_params(ctx) if isinstance(each, click.Option))
        left = {each.name: each.get_help_record(ctx) for each in options}
        groups = {
            title: [left.pop(name) for name in names.split() if name in left]
            for title, names in {_EVERYDAY: _FIRST, **_GROUPS}.items()
        }
        groups[_EVERYDAY] += left.values()
        for title, records in groups.items():
            if listed := [each for each in records if each is not None]:
                with formatter.section(title):
                    formatter.write_dl(listed)
