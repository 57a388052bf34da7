"""How well a loading matrix can fit a panel, date by date."""

from __future__ import annotations

import numpy as np

from tsdsl.api import Array, Context


class CrossSection:
    """Holds a panel as second moments, one set for each pattern of gaps, so that trials are cheap."""

    MOST_PATTERNS = 12

    def __init__(self, data: Array, ctx: Context) -> None:
        if ctx.mean == "series":
            data = data - np.nanmean(data, axis=0)
        present = ~np.isnan(data)
        dates: dict[bytes, list[int]] = {}
        for t, row in enumerate(np.packbits(present, axis=1)):
            dates.setdefault(row.tobytes(), []).append(t)
        self.moments = []
        for rows in sorted(dates.values(), key=len, reverse=True)[: self.MOST_PATTERNS]:
            values = data[rows][:, present[rows[0]]]
            self.moments.append((present[rows[0]], values.T @ values))

    def squared_errors(self, trials: Array) -> Array:
        """The least-squares error of each loading matrix in `trials` (trials × series × factors)."""
        total = np.zeros(len(trials))
        for present, moments in self.moments:
            if present.sum() > trials.shape[2]:
                basis = np.linalg.qr(trials[:, present])[0]
                total += moments.trace() - ((moments @ basis) * basis).sum(axis=(1, 2))
        return total
