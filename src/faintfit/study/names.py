"""The experiments, without importing them."""

_OF_THE_PAPER = {
    "templates": "the templates, and the error of interpolating them",
    "roc": "telling two models apart (section 4.3)",
    "discrimination": "finding the true model among many (section 5.1)",
    "binning": "errors against the number of bins (section 5.3)",
    "counts": "errors against the counts; where χ² fails (section 5.3)",
    "ranking": "the statistics ranked by distance (Table 1)",
    "auc-ranking": "the statistics ranked by ROC area (Table 2)",
    "resolution": "errors against the density of candidates (section 5.2)",
    "xest": "simulated twins of the XEST sources (Table 3)",
}
PAPER_EXPERIMENTS = tuple(_OF_THE_PAPER)
COVERAGE_CASES = ("default", "averaged", "truths", "backgrounds", "composed")
EXPERIMENTS = _OF_THE_PAPER | {
    "coverage": "how often each kind of interval holds the truth",
    "smoothing": "how strongly to smooth the background",
    "flags": "how often sound and faulty sources are flagged",
    "detection": "how faint a source the spectrum and the total counts find",
    "population": "what faint sources gain from a prior that their catalogue gives",
    "variability": "the check of the photons' times, against other tests",
}
