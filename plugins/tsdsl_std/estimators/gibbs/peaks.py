"""The likelihood's peaks, from which the sampler starts and between which it jumps."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from tsdsl.api import Array, Job, Problem, Values
from tsdsl_std.estimators.ml.bfgs import Bfgs
from tsdsl_std.estimators.ml.multistart import SAME_PEAK, Multistart

_MOST_SERIES = 8  # of a curve, each of which starts one more climb
_MOST_PEAKS = 6
_FAR_BELOW = 40.0  # in log-likelihood


def likely_peaks(model: Problem, job: Job) -> list[Values]:
    """Highest first. A degenerate peak is no place to start, and if the top is one there are none."""
    space, search = model.space, Multistart(model, Job(job.seed, progress=job.progress), None, 2000)
    top = search.run()
    if not space.admits(space.unpack(top.x), strictly=True):
        return []
    peaks = [top, *(peak for peak in search.peaks if peak is not top)]
    for x in _one_close_fit(model, top.x):
        job.progress("looking for other modes", 0, None)
        climb = Bfgs.begin(model.objective, x).ascend(300, 1e-5)
        if (
            climb.converged
            and all(abs(climb.value - peak.value) > SAME_PEAK for peak in peaks)
            and not model.objection(space.unpack(climb.x))
        ):
            peaks.append(climb)
    peaks = [peak for peak in peaks if space.admits(space.unpack(peak.x), strictly=True)]
    peaks.sort(key=lambda peak: -peak.value)
    near = [peak for peak in peaks[:_MOST_PEAKS] if not peak.value < peaks[0].value - _FAR_BELOW]
    return [space.unpack(peak.x) for peak in near]


def _one_close_fit(model: Problem, top: Array) -> Iterator[Array]:
    """Starts with even noise but for one maturity, which the curve must then pass through."""
    form = model.form
    curves = [form.panels[name] for name in form.maturities]
    for name, rows in form.noises.items():
        at = model.space.coordinates(name)
        if rows in curves and len(at) > 2:
            for i in np.linspace(0, len(at) - 1, min(len(at), _MOST_SERIES)).round().astype(int):
                x = top.copy()
                x[at] = np.median(np.abs(top[at])) + 0.5  # these are about logarithms
                x[at[i]] = max(x[at[i]] - 3, 0.3)
                yield x
