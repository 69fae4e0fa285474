"""The summary and the plots that `nkbayes fit` saves beside a run."""

from pathlib import Path

from nkbayes.analysis.plots import png_of
from nkbayes.analysis.results import Results
from nkbayes.bayes import compat
from nkbayes.report.plots import prior_posterior_plot, trace_plot
from nkbayes.support.storage import inert, write_atomically

FIT_DRAWS = 40


def save_summary_and_plots(posterior: compat.Posterior, folder: Path) -> list[str]:
    """Returns the names of the files."""
    summary = compat.summary(posterior).rename(index=inert)
    write_atomically(folder / "summary.csv", summary.to_csv(index_label="parameter", lineterminator="\n").encode())
    plots = {
        "trace.png": trace_plot(posterior),
        "prior-posterior.png": prior_posterior_plot(posterior),
        "fit.png": Results(posterior, draws=FIT_DRAWS).history().plot(),
    }
    for name, figure in plots.items():
        write_atomically(folder / name, png_of(figure))
    return ["summary.csv", *plots]
