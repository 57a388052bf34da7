"""Lower bounds and the moving decay.

Milliseconds for one likelihood and for one with its exact gradient, from the parameters on.
Then seconds for a whole default fit. The
baseline is the same filter in numpy, with forward differences.
"""

import numpy as np

from bound_cases import CASES
from harness import timed

NAMES = {
    2: "forwards, 1 pass",
    3: "forwards",
    6: "zeros",
    7: "zeros, afns",
    11: "moving decay, 1 pass",
}


def numpy_filter(ssm, y):
    s, total, curve = ssm.system, 0.0, ssm.measurement
    x, P = s.a1, s.P1
    for row in y:
        z = x
        for _ in range(ssm.form.passes):
            H = curve.jacobian(z)
            v, S = row - curve.mean(z) - H @ (x - z), H @ P @ H.T + np.diag(s.h)
            gain = np.linalg.solve(S, H @ P).T
            z = x + gain @ v
        total -= (np.linalg.slogdet(2 * np.pi * S)[1] + v @ np.linalg.solve(S, v)) / 2
        x, P = s.c + s.T @ z, s.T @ (P - gain @ H @ P) @ s.T.T + s.Q
    return total


def measured(make):
    model = make()
    values = model.fit().values
    x = model.space.pack(values)
    loglik, score = (
        timed(lambda: model.loglik_at(values), 99)[0],
        timed(lambda: model.objective(x), 99)[0],
    )
    plain, height = timed(lambda: numpy_filter(model.at(values), model.data.y), 5)
    assert abs(height - model.loglik_at(values)) < 1e-3
    return {
        "likelihood": 1000 * loglik,
        "score": 1000 * score,
        "ratio": score / loglik,
        "times the baseline's speed": round(plain * (len(x) + 1) / score),
        "fit": timed(lambda: make().fit(), 3)[0],
    }


def run():
    for case, name in NAMES.items():
        yield {"case": name} | measured(CASES[case][0])
