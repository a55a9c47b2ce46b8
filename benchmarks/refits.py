"""The kernel beside vectorised NumPy, and the search beside iminuit's."""

import numpy as np
from measuring import fastest, in_turn, report, require, timed
from threadpoolctl import threadpool_limits

import faintfit
from faintfit.data.selection import select
from faintfit.engines.plane.objectives import unbinned_likelihood
from faintfit.engines.plane.refinement import refine, summit, whole_range
from faintfit.forward.folding import Folding
from faintfit.stats.kernels.lattice import Lattice
from faintfit.stats.kernels.search import best_fits
from faintfit.stats.samplers import draw_data_sets

MODEL = faintfit.Model(absorber="wabs")


def pn_problem(side=64, n_src=99, n_bg=29, sets=32_768):
    """Templates on the packaged pn, and data simulated like the paper's Haro 6-13."""
    folding = Folding([select(faintfit.packaged_instrument())], MODEL)
    templates = folding.predict_grid(np.geomspace(0.05, 20, side), np.geomspace(0.01, 200, side))
    templates /= templates.sum(axis=-1, keepdims=True)
    source, background = folding.predict_at(3.03, 0.48), folding.background
    background = background * n_bg / background.sum()
    mean = n_src * source / source.sum() + background
    return templates, draw_data_sets(mean, background, sets, np.random.default_rng(0))


def numpy_fits(by_channel, data, number):
    """Gather, log and sum, with the templates stored so that the gather is contiguous."""
    found = []
    for index in range(number):
        terms = slice(data.starts[index], data.starts[index + 1])
        rates = data.excess[index] * by_channel[data.channels[terms]] + data.background[terms, None]
        found.append(np.log(rates).sum(axis=0))
    return np.array(found)


def run_kernel():
    templates, data = pn_problem()
    lattice = Lattice.of(templates)
    by_channel = np.ascontiguousarray(templates.reshape(-1, templates.shape[-1]).T)
    seconds, found = in_turn(
        numpy=lambda: numpy_fits(by_channel, data, 200),
        paper=lambda: best_fits(lattice, data, "paper"),
        profile=lambda: best_fits(lattice, data, "profile"),
        one_thread=lambda: best_fits(lattice, data, "paper", 1),
    )
    plain, ours = found["numpy"][0], found["paper"][0]
    chosen = plain[np.arange(200), ours.index[:200]]
    require(np.all(chosen > plain.max(axis=1) - 1e-3), "the kernel's best fits")
    skipped = 1 - ours.tiles_visited / len(data) / len(lattice.tiles)
    numpy_rate = 200 / seconds["numpy"]
    paper, profile, one = (len(data) / seconds[name] for name in ("paper", "profile", "one_thread"))
    report(
        "refits, paper method",
        f"{paper:,.0f} /s",
        f"NumPy {numpy_rate:.0f} /s",
        paper / numpy_rate,
        250,
    )
    report("refits, profile method", f"{profile:,.0f} /s", "paper method", profile / paper, 0.5)
    report("all threads against one", f"{paper:,.0f} /s", f"{one:,.0f} /s", paper / one)
    _, few = pn_problem(4, sets=4096)
    seconds, _ = fastest(lambda: best_fits(lattice, few, "paper", 1, exhaustive=True))
    terms = few.totals.sum() * lattice.size / seconds
    report(
        "one thread, no tile skipped",
        f"{terms / 1e9:.1f}e9 terms/s",
        f"{skipped:.0%} can be skipped",
    )


def _our_search(likelihood):
    return summit(likelihood, refine(likelihood, whole_range(likelihood), 0.0, 0.03)).score.max()


def _minuit_search(likelihood):
    """MIGRAD from kT = 1 keV and nH = 1, on our interpolated templates and with a free norm."""
    from iminuit import Minuit

    templates, data = likelihood.templates, likelihood.data

    def cost(x, y, n_src):
        shares = templates.on_grid(np.array([x]), np.array([y]))[0][0, 0, data.channels]
        return n_src - np.log1p(n_src * shares / data.background) @ data.counts

    start = [axis.coordinates(np.ones(1)).item() for axis in templates.axes]
    minuit = Minuit(cost, *start, max(data.excess[0], 1.0))
    minuit.errordef = Minuit.LIKELIHOOD
    minuit.limits = [*(tuple(axis.knots[[0, -1]]) for axis in templates.axes), (0, None)]
    return -minuit.migrad().fval


def run_searches(number=150):
    """Sources of 50 counts on 20 of background, with kT of 0.2–6 keV and nH of 0.1–10."""
    rng, instrument, problems = np.random.default_rng(0), faintfit.packaged_instrument(), []
    for seed in range(number):
        kt, nh = np.exp(rng.uniform(np.log([0.2, 0.1]), np.log([6, 10])))
        truth = {"kT": kt, "nH": nh}
        observation = faintfit.simulate(
            instrument, MODEL, truth, counts=50, background_counts=20, seed=seed
        )
        problems.append(unbinned_likelihood(Folding([select(observation)], MODEL), "profile"))
    _our_search(problems[0])
    with threadpool_limits(1):
        ours, best = timed(lambda: np.array([_our_search(each) for each in problems]))
        theirs, found = timed(lambda: np.array([_minuit_search(each) for each in problems]))
    top = np.maximum(best, found)
    misses = [f"misses {np.mean(top - each > 0.05):.0%}" for each in (best, found)]
    report(
        "one search, refined off the lattice",
        f"{1e3 * ours / number:.1f} ms",
        f"iminuit {1e3 * theirs / number:.1f} ms",
        theirs / ours,
    )
    report("  the maximum, by more than 0.1 in 2ΔL", *misses)
    templates, data = pn_problem()
    lattice = Lattice.of(templates)
    seconds = fastest(lambda: best_fits(lattice, data, threads=1))[0] / len(data)
    report(
        "one refit among many, on the lattice",
        f"{1e6 * seconds:.0f} µs",
        "the same iminuit",
        theirs / number / seconds,
    )
