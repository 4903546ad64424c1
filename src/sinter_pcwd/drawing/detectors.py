"""Which detectors fire more often than a model says."""

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from sinter_pcwd.drawing.style import series_style
from sinter_pcwd.learning.learn import Learnt
from sinter_pcwd.learning.pooling import sites_and_times
from sinter_pcwd.model.dem import read_coordinates


def detector_figure(learnt: Learnt) -> Figure:
    places = sites_and_times(read_coordinates(learnt.model))
    figure = Figure(figsize=(6 if places is None else 11.5, 4.6), layout="constrained")
    panels = figure.subplots(1, 1 if places is None else 2, squeeze=False)[0]
    half = 0.5 / learnt.shots  # Keeps a detector that never fires on the scale.
    for index, (label, rates) in enumerate((("first", learnt.before), ("learnt", learnt.after))):
        ratios = (learnt.seen + half) / (rates + half)
        panels[0].plot(ratios, " ", markersize=3, label=f"{label} model", **series_style(index))
    panels[0].axhline(1, color="0.5", linewidth=1)
    panels[0].set(xlabel="Detector", ylabel="Observed / predicted detection rate")
    panels[0].legend()
    if places is not None:
        spots, sites = np.unique(places[0][places[1], :2], axis=0, return_inverse=True)
        seen, said = (np.bincount(sites.ravel(), r + half) for r in (learnt.seen, learnt.before))
        reach = max(np.exp(np.abs(np.log(seen / said)).max()), 1.2)
        x, y = np.c_[spots, 0 * spots].T[:2]
        colours = {"cmap": "RdBu_r", "norm": LogNorm(1 / reach, reach), "edgecolors": "0.4"}
        dots = panels[1].scatter(x, y, min(400, 16_000 / len(x)), seen / said, **colours)
        bar = figure.colorbar(dots, ticks=[1 / reach, 1, reach], format="%.2f")
        bar.minorticks_off()
        bar.set_label("Observed / predicted rate, first model")
        panels[1].set(title="All rounds together: red is worse", xlabel="$x$", ylabel="$y$")
        panels[1].margins(0.1)
    return figure
