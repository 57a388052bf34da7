"""One date's Nelson-Siegel or Svensson curve, by Levenberg-Marquardt.

A point x holds k factors, and then the logarithm of each decay. `day` has the months of the date's
payment times, the `ends`, `places`, `amounts`, `offsets` and `scales` of its flows, and its quotes.
"""

from __future__ import annotations

import numpy as np

from tsdsl.api import Array
from tsdsl.kernels import kernel

Day = tuple[Array, Array, Array, Array, Array, Array, Array]

_MOST_STEPS = 1000
_TOLERANCE = 1e-7  # of the sum of squares: a step that gains less ends the climb
_RIDGE = 1e-13  # equal decays leave a direction that the quotes do not show


@kernel
def _discounts(months: Array, x: Array, k: int) -> tuple[Array, Array]:
    """At each payment time: the discount factor, and its slopes on x."""
    discounts, slopes = np.empty(len(months)), np.zeros((len(months), len(x)))
    for i in range(k, len(x)):
        decay = np.exp(x[i])
        for j in range(len(months)):
            u = decay * months[j]
            fading = np.exp(-u)
            hump = (1 - fading) / u - fading
            if i == k:
                slopes[j, 0], slopes[j, 1], slopes[j, i] = 1.0, hump + fading, -x[1] * hump
            if k > 2:
                slopes[j, 2 + i - k] = hump
                slopes[j, i] += x[2 + i - k] * (u * fading - hump)
    for j in range(len(months)):
        zero = 0.0
        for i in range(k):
            zero += slopes[j, i] * x[i]
        discounts[j] = np.exp(-months[j] * zero / 1200)
        for i in range(len(x)):
            slopes[j, i] *= -discounts[j] * months[j] / 1200
    return discounts, slopes


@kernel
def _squares(day: Day, x: Array, k: int) -> tuple[float, Array]:
    """The sum of squared errors e, and J'J beside J'e, with J the slopes of the fitted quotes."""
    months, ends, places, amounts, offsets, scales, y = day
    discounts, slopes = _discounts(months, x, k)
    n, total = len(x), 0.0
    normal, row = np.zeros((n, n + 1)), np.empty(n + 1)
    for q in range(len(y)):
        if np.isnan(y[q]):
            continue
        row[:], V, last = 0.0, 0.0, places[ends[q] - 1]
        for flow in range(ends[q - 1] if q else 0, ends[q]):
            V += amounts[flow] * discounts[places[flow]]
            for i in range(n):
                row[i] += amounts[flow] * slopes[places[flow], i]
        is_bond = scales[q] > 0
        fitted = offsets[q] - scales[q] * np.log(V) if is_bond else 100 * (1 - discounts[last]) / V
        for i in range(n):
            row[i] = (
                -(scales[q] * row[i] if is_bond else 100 * slopes[last, i] + fitted * row[i]) / V
            )
        row[n] = y[q] - fitted
        total += row[n] ** 2
        for i in range(n):
            for j in range(n + 1):
                normal[i, j] += row[i] * row[j]
    return total if total < np.inf else np.inf, normal


@kernel
def _stepped(x: Array, normal: Array, damping: Array) -> Array:
    """A Gauss-Newton step, by elimination. Infinite damping holds an entry."""
    n, A, moved = len(x), normal.copy(), x.copy()
    for i in range(n):
        A[i, i] += _RIDGE * normal[i, i] + damping[i]
        for other in range(n):
            if other != i:
                ratio = A[other, i] / A[i, i]
                for j in range(i + 1, n + 1):
                    A[other, j] -= ratio * A[i, j]
    for i in range(n):
        moved[i] += A[i, n] / A[i, i]
    return moved


@kernel
def _settled(day: Day, x: Array, k: int, steps: int) -> tuple[float, Array, Array]:
    """After some steps in the factors alone, in which the quotes are nearly linear."""
    held = np.zeros(len(x))
    held[k:] = np.inf
    total, normal = _squares(day, x, k)
    for _ in range(steps):
        x = _stepped(x, normal, held)
        total, normal = _squares(day, x, k)
    return total, normal, x


@kernel
def _climb(day: Day, x: Array, k: int, low: Array, high: Array) -> tuple[float, Array, bool]:
    """Only the decays are damped. The factors follow them, along valleys that are long and bent."""
    total, normal, x = _settled(day, x, k, 1)
    caution, damping = 1.0, np.zeros(len(x))
    for _ in range(_MOST_STEPS):
        for i in range(k, len(x)):
            blocked = x[i] >= high[i - k] if normal[i, -1] > 0 else x[i] <= low[i - k]
            damping[i] = np.inf if blocked else caution * total
        trial = _stepped(x, normal, damping)
        for i in range(k, len(x)):
            trial[i] = min(max(trial[i], low[i - k]), high[i - k])
        lower, trial_normal, trial = _settled(day, trial, k, 1)
        gain = total - lower
        if gain > 0:
            total, normal, x, caution = lower, trial_normal, trial, caution / 3
        else:
            caution *= 5
        if abs(gain) <= _TOLERANCE * total + 1e-16 or caution > 1e8:
            return total, x, True
    return total, x, False


@kernel
def best_curve(
    day: Day, flat: Array, grid: Array, climbs: int, low: Array, high: Array
) -> tuple[Array, bool]:
    """From the factors `flat` and the best rows of log decays in `grid`; and whether it converged."""
    k = len(flat)
    starts, totals = np.empty((len(grid), k + len(low))), np.empty(len(grid))
    for g in range(len(grid)):
        for i in range(starts.shape[1]):
            starts[g, i] = flat[i] if i < k else grid[g, i - k]
        totals[g], _, x = _settled(day, starts[g], k, 3)
        for i in range(k):
            starts[g, i] = x[i]
    least, best, converged = np.inf, np.full(starts.shape[1], np.nan), False
    for _ in range(min(climbs, len(grid))):
        g = int(totals.argmin())
        totals[g] = np.inf
        total, x, ended = _climb(day, starts[g], k, low, high)
        if total < least:
            least, best, converged = total, x, ended
    return best, converged
