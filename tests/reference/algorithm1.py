"""Algorithm 1 of Zhang et al. (2021) and the metrics of its appendix A.2, in their own symbols.

The paper's p and q, nu1 and nu2, and t_x and t_y are lists here, with one entry per constraint.
"""

import math
from collections import namedtuple
from functools import reduce

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import svds

Iterate = namedtuple("Iterate", "f w p t")


def difference_matrix(shape, axis):
    """The next pixel along `axis` minus this one, with 0 beyond the last."""
    factors = [sparse.eye(n) for n in shape]
    factors[axis] = sparse.eye(shape[axis], k=1) - factors[axis]
    return sparse.csr_matrix(reduce(lambda a, b: sparse.kron(a, b, "csr"), factors))


def spectral_norm(matrix):
    if min(matrix.shape) <= 200:
        return np.linalg.norm(matrix.toarray(), 2)
    start = np.random.default_rng(0).random(min(matrix.shape))
    return svds(matrix, k=1, v0=start, return_singular_vectors=False)[0]


def l1_threshold(magnitudes, radius):
    """By how much the projection onto the l1 ball shrinks each magnitude (Duchi et al. 2008)."""
    descending = np.sort(magnitudes)[::-1]
    candidates = (np.cumsum(descending) - radius) / np.arange(1, descending.size + 1)
    return max(candidates[np.flatnonzero(descending >= candidates)[-1]], 0.0)


def l1_ball(magnitudes, radius):
    return np.maximum(magnitudes - l1_threshold(magnitudes, radius), 0)


class Algorithm1:
    """`bounds` is (t_x, t_y) or (t_x, t_y, t_z) for DTV, and one number for ITV."""

    def __init__(self, H, g, shape, bounds, b):
        by_axis = [difference_matrix(shape, axis) for axis in reversed(range(len(shape)))]
        if np.ndim(bounds) == 0:
            self.D, self.bounds, self.names = [sparse.vstack(by_axis, "csr")], [bounds], [""]
        else:
            self.D, self.bounds, self.names = by_axis, list(bounds), "xyz"[: len(shape)]
        self.H, self.g, self.N = sparse.csr_matrix(H), np.ravel(g), math.prod(shape)

        # Line 1.
        self.mu = spectral_norm(self.H)
        self.nu = [self.mu / spectral_norm(D) for D in self.D]
        scaled = [nu * D for nu, D in zip(self.nu, self.D, strict=True)]
        self.K = sparse.vstack([self.H, *scaled, self.mu * sparse.eye(self.N)], "csr")
        L = spectral_norm(self.K)
        self.tau, self.sigma = b / L, 1 / (b * L)

    def iterates(self):
        """Iterate 0, 1, 2 and so on, without end."""
        H, g, D, nu, mu = self.H, self.g, self.D, self.nu, self.mu
        tau, sigma, blocks = self.tau, self.sigma, range(len(D))
        H_T, D_T = H.T.tocsr(), [matrix.T.tocsr() for matrix in D]

        # Lines 3 and 4.
        f, w, t = np.zeros(self.N), np.zeros(g.size), np.zeros(self.N)
        p = [np.zeros(matrix.shape[0]) for matrix in D]
        f_bar = f
        while True:
            yield Iterate(f, w, p, t)
            # Lines 6 to 11.
            w = (w + sigma * (H @ f_bar - g)) / (1 + sigma)
            p_prime = [p[k] + sigma * nu[k] * (D[k] @ f_bar) for k in blocks]
            p = [self._line_8(p_prime[k], nu[k] * self.bounds[k]) for k in blocks]
            t = np.minimum(t + sigma * mu * f_bar, 0)
            f_next = f - tau * (H_T @ w + sum(nu[k] * (D_T[k] @ p[k]) for k in blocks) + mu * t)
            f, f_bar = f_next, 2 * f_next - f

    def history(self, iterates, truth):
        """The metrics by name, for each of consecutive `iterates` after iterate 0."""
        rows = [self._metrics(iterates[n - 1], iterates[n]) for n in range(1, len(iterates))]
        history = {name: np.array([row[name] for row in rows]) for name in rows[0]}
        for name in ("cPD", "T", "S"):
            history[name] = np.abs(history[name] / history[name][0])
        errors = [np.linalg.norm(iterate.f - truth.ravel()) for iterate in iterates[1:]]
        return history | {"nRMSE": np.array(errors) / np.linalg.norm(truth)}

    def _magnitudes(self, vector):
        """One per pixel: of a single difference for DTV, and of the whole gradient for ITV."""
        return np.linalg.norm(vector.reshape(-1, self.N), axis=0)

    def _line_8(self, p_prime, radius):
        size = self._magnitudes(p_prime)
        direction = p_prime.reshape(-1, self.N) / np.where(size > 0, size, 1)
        return p_prime - self.sigma * (direction * l1_ball(size / self.sigma, radius)).ravel()

    def _metrics(self, old, new):
        norm, g = np.linalg.norm, self.g
        D_g_old, D_g = (norm(self.H @ iterate.f - g) ** 2 / 2 for iterate in (old, new))
        y_old, y = (np.concatenate([iterate.w, *iterate.p, iterate.t]) for iterate in (old, new))
        row = {
            "dDg": abs(np.sqrt(D_g) - np.sqrt(D_g_old)) / norm(g),
            "dDf": norm(new.f - old.f) / norm(old.f) if old.f.any() else 1.0,
            "cPD": D_g + new.w @ new.w / 2 + new.w @ g,
            "T": norm(self.K.T @ y),
            "S": norm((y - y_old) / self.sigma - self.K @ (new.f - old.f)),
            "Dg": np.sqrt(D_g) / norm(g),
        }
        for name, D, nu, t, p in zip(self.names, self.D, self.nu, self.bounds, new.p, strict=True):
            row[f"D_TV{name}"] = abs(self._magnitudes(D @ new.f).sum() - t) / t
            row["cPD"] += nu * t * self._magnitudes(p).max()
        return row
