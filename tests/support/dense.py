"""The oracle: a plain log-space pass over every (state, age), and enumeration to check it.

It reads nothing of a law but `rho`, and shares no code with the package's recursions.
"""

import itertools
from types import SimpleNamespace

import numpy as np


def log(values):
    with np.errstate(divide="ignore"):
        return np.log(values)


def lse(values, axis=None):
    peak = np.max(values, axis=axis, keepdims=True)
    peak = np.where(peak > -np.inf, peak, 0.0)
    return log(np.exp(values - peak).sum(axis=axis)) + peak.squeeze(axis)


class Dense:
    """A chain on the ages 1 … `ages`, which must cover every age that carries any mass."""

    def __init__(self, chain, ages):
        self.states, self.ages = len(chain.sojourns), ages
        rho = np.array([law.rho(np.arange(1, ages + 1)) for law in chain.sojourns])
        # 1 - ρ may round to zero where the hazard is still positive.
        self.stay = log(rho)
        self.leave = np.array([law._table(ages).log_exit for law in chain.sojourns])
        assert np.allclose(np.exp(self.leave), 1 - rho, rtol=0, atol=1e-15)
        jumps = np.reshape(chain.jumps, (-1, self.states, self.states))
        by_age = jumps[np.minimum(np.arange(ages), len(jumps) - 1)]
        self.bands = len(jumps)
        self.jump = self.leave[:, :, None] + log(by_age).transpose(1, 0, 2)  # (from, age, to)
        self.first = np.full((self.states, ages), -np.inf)
        for i in range(self.states):
            self.first[i, 0] = 0.0
            if chain.start == "equilibrium" and (self.leave[i] > -np.inf).any():
                self.first[i, 1:] = np.cumsum(self.stay[i, :-1])
            self.first[i] += log(chain.initial[i]) - lse(self.first[i])

    def _step(self, alpha, combine):
        moved = np.empty_like(alpha)
        moved[:, 0] = combine((alpha[:, :, None] + self.jump).reshape(-1, self.states), axis=0)
        moved[:, 1:] = (alpha + self.stay)[:, :-1]
        return moved

    def run(self, scores):
        """Everything about one sequence of (steps, S) log emission scores."""
        peaks = scores.max(axis=1)
        if peaks.min() == -np.inf:
            return SimpleNamespace(loglik=-np.inf)
        scores = scores - peaks[:, None]
        alphas, norms = [], []
        for t, score in enumerate(scores):
            alpha = (self._step(alphas[-1], lse) if t else self.first) + score[:, None]
            norms.append(lse(alpha))
            if norms[-1] == -np.inf:
                return SimpleNamespace(loglik=-np.inf)
            alphas.append(alpha - norms[-1])
        beta = np.zeros_like(self.first)
        posterior = np.empty_like(scores)
        jumps = np.zeros(self.jump.shape)
        for t in range(len(scores) - 1, -1, -1):
            joint = alphas[t] + beta
            posterior[t] = np.exp(joint - lse(joint)).sum(axis=1)
            if t:
                ahead = beta + (scores[t] - norms[t])[:, None]
                jumps += np.exp(alphas[t - 1][:, :, None] + self.jump + ahead[:, 0] - lse(joint))
                beta = lse(self.jump + ahead[:, 0], axis=2)
                beta[:, :-1] = np.logaddexp(beta[:, :-1], self.stay[:, :-1] + ahead[:, 1:])
        by_band = jumps[:, : self.bands].copy()
        by_band[:, -1] += jumps[:, self.bands :].sum(axis=1)
        return SimpleNamespace(
            loglik=peaks.sum() + sum(norms),
            filter=np.exp(alphas).sum(axis=2),
            ages=np.exp(alphas[-1]),
            posterior=posterior,
            exits=jumps.sum(axis=2),
            jumps=by_band.transpose(1, 0, 2),
        )

    def best_score(self, scores):
        """The joint score of the best path of states; the first age is summed over."""
        unbroken = self.first + scores[0][:, None]
        later = np.full_like(unbroken, -np.inf)
        for score in scores[1:]:
            later = self._step(later, np.max)
            leaving = lse(unbroken[:, :, None] + self.jump, axis=1).max(axis=0)
            later[:, 0] = np.maximum(later[:, 0], leaving)
            later += score[:, None]
            unbroken = self._step(unbroken, lse) + score[:, None]
            unbroken[:, 0] = -np.inf
        return max(later.max(), lse(unbroken, axis=1).max())

    def path_score(self, scores, path):
        allowed = np.arange(self.states) == np.asarray(path)[:, None]
        return self.run(np.where(allowed, scores, -np.inf)).loglik


def enumerate_paths(chain, scores):
    """{path: joint probability}, from whole sojourns and the laws' pmfs. Bounded laws only."""
    jumps = np.reshape(chain.jumps, (-1, *np.shape(chain.jumps)[-2:]))
    joint = {}
    for path in itertools.product(range(len(chain.sojourns)), repeat=len(scores)):
        runs = [(state, len(list(steps))) for state, steps in itertools.groupby(path)]
        probability = chain.initial[path[0]] * np.exp(scores[np.arange(len(path)), path].sum())
        for place, (state, seen) in enumerate(runs):
            law, last = chain.sojourns[state], place == len(runs) - 1
            if law.mean() == np.inf:
                probability *= last
                continue
            under_way = place == 0 and chain.start == "equilibrium"
            total = 0.0
            for before in range(int(law.support()[1])) if under_way else [0]:
                age = before + seen
                if last:
                    total += law.sf(age - 1)
                else:
                    band = min(age, len(jumps)) - 1
                    total += law.pmf(age) * jumps[band, state, runs[place + 1][0]]
            probability *= total / law.mean() if under_way else total
        joint[path] = probability
    return joint
