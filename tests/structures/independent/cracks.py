"""Cracks that grow by Paris' law, what inspections see of them, and a filter on their findings."""

import math
from functools import cache

import numpy as np
from scipy import special, stats

# The common factor's values in the filter.
GRID = np.linspace(-5, 6, 45)
LOAD, GROWTH, FLAW, HIDING = range(4)


def at_score(given, score):
    """A constant, a normal or a lognormal quantity, at a standard normal score."""
    if isinstance(given, float):
        return given + 0 * score
    if given.distribution == "normal":
        return given.mean + given.std * score
    assert given.distribution == "lognormal"
    variance = math.log1p((given.std / given.mean) ** 2)
    return given.mean * np.exp(variance**0.5 * score - variance / 2)


def pod(curve, sizes):
    if curve.curve == "table":
        return np.interp(sizes, [0, *curve.sizes], [0, *curve.probabilities])
    if curve.curve == "exponential":
        return 1 - np.exp(-sizes / curve.mean)
    x0, b = (1.16, 0.9) if curve.curve == "offshore-poor" else (curve.x0, curve.b)
    return 1 - 1 / (1 + (sizes / x0) ** b)


class Cracks:
    """Many cracks of one weld, from their ``scores[LOAD or another, crack]``."""

    def __init__(self, case, scores):
        self.case, keys = case, case.deterioration
        self.critical = keys.critical_size
        if keys.model == "sn":
            fit = keys.calibration(1).figures
            self.m, load = 3.0, at_score(keys.load_factor, scores[LOAD])
            cubes = (fit["weibull_scale"] * load) ** 3 * math.gamma(1 + 3 / keys.weibull_shape)
            self.ln_c = lambda score: fit["ln_c_mean"] + fit["ln_c_std"] * score
        else:
            self.m, cubes = keys.m, at_score(keys.stress_range, scores[LOAD]) ** keys.m
            self.ln_c = lambda score: at_score(keys.ln_c, score)
        self.drive = keys.cycles_per_year * cubes * math.pi ** (self.m / 2)
        self.sizes, self.rates, self.hiding = np.zeros((3, scores.shape[1]))
        self.found = {name: np.zeros(scores.shape[1], bool) for name in case.inspections}
        self.renew(slice(None), keys.initial_size, scores)

    @property
    def failed(self):
        return self.sizes >= self.critical

    def renew(self, which, size, scores):
        self.sizes[which] = at_score(size, scores[FLAW, which])
        self.rates[which] = np.exp(self.ln_c(scores[GROWTH, which])) * self.drive[which]
        self.forget(which, scores)

    def forget(self, which, scores):
        self.hiding[which] = scores[HIDING, which]
        for found in self.found.values():
            found[which] = False

    def repair(self, name, which, scores):
        """Gives the cracks that it mends, and those of them that do not grow in this year."""
        repair = self.case.repairs[name]
        mended = which & (self.sizes <= (repair.up_to or np.inf))
        self.forget(which, scores)
        self.renew(mended, repair.size or self.case.deterioration.initial_size, scores)
        return mended, mended & (not repair.instant)

    def grow(self, resting):
        power = 1 - self.m / 2
        left = self.sizes**power + power * self.rates * ~resting
        grown = np.maximum(left, 1e-9) ** (1 / power)
        self.sizes = np.where(grown >= self.critical, 1.05 * self.critical, grown)

    def detection(self, name):
        technique = self.case.inspections[name]
        shared = 0.5 if technique.correlation is None else technique.correlation
        needed = special.ndtri(pod(technique.pod[0], self.sizes))
        anew = special.ndtr((needed - shared**0.5 * self.hiding) / (1 - shared) ** 0.5)
        return np.where(self.found[name], 1.0, anew)

    def inspect(self, name, which, normals):
        """The number of each outcome, and whether it was a detection, less its probability."""
        technique, chance = self.case.inspections[name], self.detection(name)
        detected = which & (special.ndtr(normals[0]) < chance)
        self.found[name] |= detected
        read = np.searchsorted(
            technique.thresholds, self.sizes + (technique.noise or 0) * normals[1]
        )
        return detected * (1 + read), which * (detected - chance)

    def likelihood(self, name, finding):
        """That of an outcome or a measured size, which is then taken in."""
        technique, chance = self.case.inspections[name], self.detection(name)
        if finding == technique.outcomes[0]:
            return 1 - chance
        self.found[name][:] = True
        if isinstance(finding, float):
            return chance * stats.norm.pdf(finding, self.sizes, technique.noise)
        if not technique.thresholds:
            return chance
        place = technique.outcomes.index(finding)
        low, high = np.r_[-np.inf, technique.thresholds, np.inf][place - 1 : place + 1]
        ends = [special.ndtr((end - self.sizes) / technique.noise) for end in (low, high)]
        return chance * (ends[1] - ends[0])


@cache
def _particles(count, seed):
    """Scores and their weights. Half are moved towards an early failure."""
    points = stats.qmc.Sobol(4, seed=seed).random(count)
    scores = special.ndtri(np.clip(points.T, 1e-12, None))
    shift = np.array([2.0, 2.0, 1.0, 0.0])
    scores[:, count // 2 :] += shift[:, None]
    return scores, 2 / (1 + np.exp(shift @ scores - shift @ shift / 2))


class Filter:
    """Weighted cracks of one weld, through its rows ``(year, action, finding)`` up to ``last``.

    By ``[year, z]``, it has the ``likelihood`` of the rows so far, and the probability of lying
    ``failed`` at the end of that year. The ``cracks`` are left before the last year's repair.
    """

    def __init__(self, case, rho, rows, last, count, seed):
        self.rho, (scores, weights) = rho, _particles(count, seed)
        self.load, self.cracks, self.weights = scores[LOAD], Cracks(case, scores), weights.copy()
        rng, columns = np.random.default_rng(seed), []
        for year in range(last + 1):
            today = [(action, finding) for y, action, finding in rows if y == year]
            for action, finding in today:
                if action in case.inspections:
                    self.weights *= self.cracks.likelihood(action, finding)
            if year == last:
                break
            resting = np.zeros(count, bool)
            for action in (action for action, _ in today if action in case.repairs):
                fresh = rng.standard_normal(scores.shape)
                resting |= self.cracks.repair(action, np.ones(count, bool), fresh)[1]
            self.cracks.grow(resting)
            columns += [self.weights.copy(), self.weights * self.cracks.failed]
        kernel = self.given(GRID)
        sums = np.array([*columns, self.weights]) @ kernel.T / (kernel @ weights) + 1e-300
        self.likelihood, self.failed = sums[::2], sums[1::2] / sums[:-1:2]

    def given(self, z):
        """``[z, crack]``: the density of each crack's load given z, over that of the prior."""
        own = (self.load - self.rho**0.5 * z[:, None]) ** 2 / (1 - self.rho)
        return np.exp((self.load**2 - own) / 2)
