"""The figures of docs/stacking.md.

python benchmarks/stack.py coverage [REPEATS] [CASE...]   bias and coverage, on simulated stacks
python benchmarks/stack.py speed                          1,000 spectra, beside reading them
python benchmarks/stack.py field                          the faint sources of a real field
"""

import json
import resource
import shutil
import sys
import tempfile
import time
from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from measuring import FAINTFIT, SHARED, report, require, run_command

import faintfit
from faintfit import Model
from faintfit.catalog.sources.source_rows import SourceRow
from faintfit.data.observation import Background
from faintfit.data.selection import select
from faintfit.forward.folding import Folding
from faintfit.inference.detection import excess_significance
from faintfit.models.flux import Fluxes, luminosity_factor
from faintfit.stacking.fitting import fit_sample
from faintfit.stacking.members import MemberReader
from faintfit.stacking.sums import Sums
from faintfit.stacking.tallies import tally
from faintfit.stacking.weighing import Sample

FIELD = SHARED / "data/xmm-field"
MATRIX = FIELD / "epn_e3_ef20_sdY6_v19.0.rmf.gz"
SOURCES, COUNTS, LEVELS = 200, 3.0, (0.68, 0.9)


@dataclass(frozen=True)
class Case:
    """`width` is that of the fluxes, and `exposures` that of the exposures, in ln."""

    background: float
    scale: float = 0.25
    width: float = 0.0
    exposures: float = 0.0
    redshifts: tuple[float, float] = (0.0, 0.0)
    equal_luminosity: bool = False
    nH: float = 0.3


CASES = {
    "equal": Case(20),
    "equal-clean": Case(0.2),
    "noisy-background": Case(3, scale=1.0),
    "scattered": Case(20, width=1.0, exposures=0.5),
    "scattered-clean": Case(0.2, width=1.0, exposures=0.5),
    "redshifts": Case(20, width=1.0, exposures=0.5, redshifts=(0.3, 3), nH=2.0),
    "luminosities": Case(0.2, redshifts=(0.3, 3), equal_luminosity=True, nH=2.0),
}


class Survey:
    """Simulates sources through their own responses, which are summed only once."""

    def __init__(self, instruments, rows, model, truth, backgrounds):
        reader, self.model = MemberReader([model], None, None, False, {}), model
        self.sums, self.members = Sums("tbabs"), []
        self.backgrounds, self.per_flux, self.luminosities, self.spheres = backgrounds, [], [], []
        for instrument, row in zip(instruments, rows, strict=True):
            member = reader.member(row, replace(instrument, counts=0 * instrument.counts))
            self.members.append(member)
            self.sums.add(member)
            own = replace(model, redshift=member.redshift, nh_galactic=member.nh_galactic)
            flux, unabsorbed = (it.item() for it in Fluxes(own, (0.3, 10)).of(own.terms[0], truth))
            counts = np.zeros(len(instrument.counts))
            counts[member.selections[0].channels] = Folding(member.selections, own).predict(truth)
            self.per_flux.append(counts / flux)
            self.spheres.append(luminosity_factor(None, own.redshift) or 0)
            self.luminosities.append(self.spheres[-1] * unabsorbed / flux)
        self.blank, self.weights = list(self.sums.sources), Sample(self.sums).weights

    def observed(self, fluxes, rng):
        """Draw each source's observation."""
        return [
            replace(
                member.observations[0],
                counts=rng.poisson(flux * per_flux + mean.counts * mean.scale),
                background=Background(rng.poisson(mean.counts).astype(float), mean.scale),
            )
            for member, flux, per_flux, mean in zip(
                self.members, fluxes, self.per_flux, self.backgrounds, strict=True
            )
        ]

    def sample(self, observations):
        """Put new counts into the sums."""
        self.sums.sources = [
            replace(source, parts=(replace(source.parts[0], tally=tally(it, *member.selections)),))
            for source, member, it in zip(self.blank, self.members, observations, strict=True)
        ]
        return Sample(self.sums)


def simulated_survey(case, rng):
    pn = faintfit.packaged_instrument()
    times = np.exp(case.exposures * rng.standard_normal(SOURCES))
    times /= times.mean()
    chosen = select(pn, kappa="auto")
    shape = np.zeros(len(pn.counts))
    shape[chosen.channels] = case.background * chosen.background / chosen.background.sum()
    columns = rng.uniform(0.01, 0.08, SOURCES) * bool(case.redshifts[1])
    pairs = zip(rng.uniform(*case.redshifts, SOURCES), columns, strict=True)
    return Survey(
        [replace(pn, exposure=1e4 * each) for each in times],
        [SourceRow("source", redshift=z, nh_galactic=column) for z, column in pairs],
        Model("powerlaw"),
        {"gamma": 1.9, "nH": case.nH},
        [Background(shape * each / case.scale, np.full(len(shape), case.scale)) for each in times],
    )


def coverage(name, repeats):
    case, rng = CASES[name], np.random.default_rng(1)
    survey = simulated_survey(case, rng)
    weights, per_flux = survey.weights, np.array(survey.luminosities)
    means = 1 / per_flux if case.equal_luminosity else np.ones(SOURCES)
    means *= COUNTS * SOURCES / (means @ np.sum(survey.per_flux, axis=1))
    ratios, held = defaultdict(list), defaultdict(list)
    for _ in range(repeats):
        fluxes = means * rng.lognormal(-(case.width**2) / 2, case.width, SOURCES)
        sample = survey.sample(survey.observed(fluxes, rng))
        truths = {
            "flux": weights @ means,
            "own flux": weights @ fluxes,
            "gamma": 1.9,
            "nH": case.nH,
        }
        if per_flux.all():
            truths["luminosity"] = np.average(means * per_flux, weights=weights / survey.spheres)
        for level in LEVELS:
            result = fit_sample(sample, name, survey.model, None, level=level)[0]
            found = {"flux": result.flux, "own flux": result.flux, "luminosity": result.luminosity}
            for key, truth in truths.items():
                estimate = found.get(key) or result.parameters[key]
                for kind in ("scatter", "profile"):
                    low, high = estimate.intervals[kind]
                    held[key, kind, level].append(low <= truth <= high)
                ratios[key] += [estimate.value / truth - 1] * (level == LEVELS[0])
    print(f"{name}: {repeats} stacks")
    for key, each in ratios.items():
        shares = (
            f"{kind} " + "/".join(f"{100 * np.mean(held[key, kind, it]):.0f}" for it in LEVELS)
            for kind in ("scatter", "profile")
        )
        bias = f"{np.mean(each):+.1%} ± {np.std(each) / repeats**0.5:.1%}"
        print(f"  {key:<11} bias {bias}, median {np.median(each):+.1%};", *shares, flush=True)


def children_seconds():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def speed():
    """Each spectrum has its own counts, background, ARF, redshift and Galactic column."""
    from astropy.io import fits

    rng, spectra = np.random.default_rng(0), sorted(FIELD.glob("*PN*SRSPEC*"))
    with tempfile.TemporaryDirectory() as name:
        lines = ["spectrum,bkg,arf,redshift,nh_galactic"]
        for row in range(1000):
            real = str(spectra[row % len(spectra)])
            files = [f"{name}/{kind}{row}.fits" for kind in ("source", "background", "area")]
            for kind, file in zip(("SRSPEC", "BGSPEC"), files, strict=False):
                with fits.open(real.replace("SRSPEC", kind)) as hdus:
                    hdus[1].data["COUNTS"] = rng.binomial(hdus[1].data["COUNTS"], 0.04)
                    hdus[:2].writeto(file, output_verify="ignore")
            shutil.copy(real.replace("SRSPEC", "SRCARF"), files[2])
            lines.append(
                f"{','.join(files)},{rng.uniform(0.2, 4):.3f},{rng.uniform(0.01, 0.1):.3f}"
            )
        Path(name, "table.csv").write_text("\n".join(lines))
        before = children_seconds()
        options = ["--rmf", MATRIX, "--model", "powerlaw", "--json", "-"]
        output, megabytes = run_command([*FAINTFIT, "stack", f"{name}/table.csv", *options])
        ours, start, cache = (
            children_seconds() - before,
            time.process_time(),
            faintfit.ResponseCache(),
        )
        for spectrum, bkg, arf, *_ in (line.split(",") for line in lines[1:]):
            faintfit.read_spectrum(spectrum, bkg=bkg, arf=arf, rmf=MATRIX, responses=cache)
        reading = time.process_time() - start
    require(len(json.loads(output)["stack"]["sources"]) == 1000, "sources were left out")
    both = f"{ours:.1f} s, {megabytes:.0f} MB", f"{reading:.1f} s"
    report("a stack of 1,000 pn spectra, and reading them alone", *both, reading / ours, 0.25)


def sigma(observation):
    return excess_significance(Folding([select(observation)], Model("powerlaw"))).sigma


def field(repeats=200):
    """Stack the pn sources below 3σ, and simulate what choosing them by their counts does."""
    cache, model = faintfit.ResponseCache(), Model("powerlaw", nh_galactic=0.02)
    names = sorted(FIELD.glob("*PN*SRSPEC*"))
    real = [faintfit.read_spectrum(each, rmf=MATRIX, responses=cache) for each in names]
    faint = [each for each in real if sigma(each) < 3]
    print(faintfit.stack(faint, model, bkg_systematic=0.02))

    smoothed = []
    for each in real:
        chosen, mean = select(each, kappa="auto"), np.zeros(len(each.counts))
        mean[chosen.channels] = chosen.background / chosen.background_scale
        smoothed.append(Background(mean, each.background.scale))
    survey = Survey(real, [SourceRow("")] * len(real), model, {"gamma": 1.7, "nH": 0.0}, smoothed)
    per_flux = np.sum(survey.per_flux, axis=1)
    under = np.array([each.counts @ each.scale for each in smoothed])
    rng, found = np.random.default_rng(2), defaultdict(list)
    for _ in range(repeats):
        # Fluxes follow N(>S) ∝ 1/S from 5 counts. The pipeline sees half of a source's light in
        # a core with a tenth of the background, and detects it if that is 3.5σ high.
        fluxes, cores = np.zeros((2, len(real)))
        while (missing := np.flatnonzero(fluxes == 0)).size:
            counts, noise = 5 / rng.random(len(missing)), 0.1 * under[missing]
            core = rng.poisson(counts / 2 + noise)
            seen = 2 * (np.sqrt(core) - np.sqrt(noise)) > 3.5
            fluxes[missing], cores[missing] = seen * counts / per_flux[missing], core
        fluxes = np.minimum(fluxes, 1e-12)
        unselected = survey.observed(fluxes, rng)
        detected = []
        for each, flux, core, row in zip(unselected, fluxes, cores, range(len(real)), strict=True):
            source, background = (
                flux * survey.per_flux[row],
                smoothed[row].counts * smoothed[row].scale,
            )
            inner = source / 2 + 0.1 * background
            counts = rng.multinomial(core, inner / inner.sum())
            detected.append(replace(each, counts=counts + rng.poisson(source + background - inner)))
        choices = {
            "below 3σ in another exposure": (unselected, survey.observed(fluxes, rng)),
            "below 3σ in the same counts": (unselected, unselected),
            "detected in the same counts, and below 3σ in another exposure": (detected, unselected),
            "detected, and below 3σ, in the same counts": (detected, detected),
        }
        for label, (stacked, judged) in choices.items():
            kept = np.array([sigma(each) < 3 for each in judged])
            # With the shape known, the stack's flux is its net counts over its counts for a flux.
            net = survey.sample(stacked).net.sum(axis=1)[kept].sum()
            found[label].append((net / (fluxes * per_flux)[kept].sum() - 1, kept.sum(), net))
    for label, each in found.items():
        (bias, number, net), error = np.mean(each, axis=0), np.std(each, axis=0)[0] / repeats**0.5
        print(
            f"{label}: {bias:+.1%} ± {error:.1%}, {number:.0f} sources of {net / number:.0f} counts"
        )


if __name__ == "__main__":
    job, *rest = sys.argv[1:] or ["speed"]
    if job == "coverage":
        for each in rest[1:] or CASES:
            coverage(each, int(rest[0]) if rest else 300)
    else:
        {"speed": speed, "field": field}[job]()
