"""How a Metropolis step learns the size and shape of its proposals during the warm-up."""

from __future__ import annotations

import math

import numpy as np

from tsdsl.api import Array, Values

_RESHAPE_AT = (100, 200, 400, 700)
_STRONGEST = 30.0  # times the usual gradient: a wall of the density must not set the shape


class Adaptation:
    """It keeps its state in a chain's `tuning`, under its name."""

    def __init__(self, name: str, acceptance: float, largest: float = math.inf) -> None:
        self.name, self.target, self.most = name, acceptance, math.log(largest)

    def begin(self, tuning: Values, basis: Array, size: float) -> None:
        state = {"basis": basis, "first": basis, "log_size": np.log(size)}
        tuning |= {f"{self.name}.{key}": value for key, value in state.items()}

    def basis(self, tuning: Values) -> Array:
        return tuning[f"{self.name}.basis"]

    def size(self, tuning: Values) -> float:
        return math.exp(tuning[f"{self.name}.log_size"])

    def reach(self, tuning: Values) -> float:
        """How much wider than the basis the posterior is at its widest, if that is marked."""
        return float(tuning.get(f"{self.name}.reach", 1.0))

    def learn_size(self, tuning: Values, acceptance: float, sweep: int) -> None:
        key = f"{self.name}.log_size"
        change = (acceptance - self.target) / (sweep + 3) ** 0.6
        tuning[key] = np.minimum(tuning[key] + change, self.most)

    def learn_shape(
        self, tuning: Values, position: Array, sweep: int, force: Array | None = None
    ) -> None:
        """Blend the first basis with the spread of the draws, whose tails no Hessian shows.

        That spread overstates a conditional's, and is noisy. The spread of the gradients (`force`,
        along the basis) errs the other way, so their geometric mean is used where both are known.
        """
        origin, whitening, sums, squares, first = (
            f"{self.name}.{key}" for key in ("origin", "whitening", "sums", "squares", "first")
        )
        if origin not in tuning:
            tuning[origin] = position
            tuning[whitening] = np.ascontiguousarray(np.linalg.inv(tuning[first]))
        z = tuning[whitening] @ (position - tuning[origin])
        tuning[sums] = tuning.get(sums, 0.0) + z
        tuning[squares] = tuning.get(squares, 0.0) + z[:, None] * z
        forces = f"{self.name}.forces"
        if force is not None:
            pull = np.linalg.solve((tuning[whitening] @ self.basis(tuning)).T, force)
            pull *= min(1.0, _STRONGEST * math.sqrt(len(z) / (pull @ pull + 1e-300)))
            tuning[forces] = tuning.get(forces, 0.0) + pull[:, None] * pull
        if sweep in _RESHAPE_AT:
            spread, weight = (
                tuning[squares] - np.outer(tuning[sums], tuning[sums]) / sweep,
                10 * len(z),
            )
            root = np.linalg.cholesky((spread + weight * np.eye(len(z))) / (sweep + weight))
            if force is not None:
                curvature = (tuning[forces] + weight * np.eye(len(z))) / (sweep + weight)
                values, vectors = np.linalg.eigh(root.T @ curvature @ root)
                root = root @ vectors * values**-0.25
                tuning[f"{self.name}.reach"] = np.clip(values.max() ** 0.25 / 1.5, 1, 4)
            tuning[f"{self.name}.basis"] = tuning[first] @ root
