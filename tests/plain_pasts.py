"""A late record's likelihood, by simulating its unrecorded failures in plain NumPy."""

import numpy as np
from scipy.special import logsumexp


class Lives:
    """Many lives of one system. The hazard is a Weibull's, or log-linear."""

    def __init__(self, model, params, count, seed):
        self.model, self.params, self.random = model, params, np.random.default_rng(seed)
        self.age, self.log_weight = np.zeros((2, count))
        variance = params.get("frailty")
        self.z = self.random.gamma(1 / variance, variance, count) if variance else np.ones(count)
        self.factor, beta = params["alpha"] * self.z, params["beta"]
        self.hazard, self.total, self.inverse = {
            "weibull": (
                lambda t: beta * t ** (beta - 1),
                lambda t: t**beta,
                lambda x: x ** (1 / beta),
            ),
            "loglinear": (
                lambda t: np.exp(beta * t),
                lambda t: np.expm1(beta * t) / beta,
                lambda x: np.log1p(beta * x) / beta,
            ),
        }[model.baseline]
        self.renewed, self.speed, self.offset = [], np.ones(count), np.zeros(count)
        self.gaps = np.zeros((4, count))  # what is left of each, newest first, then of the rest

    def maintain(self, action, which):
        effect, rho = self.model.actions[action], self.params.get(f"rho_{action}", 1.0)
        age, chance = self.age[which], self.params.get(f"p_{action}", float(effect == "AGAN"))
        lowers = any("ARI" in it for it in self.model.actions.values())
        gaps, level = self.gaps[:, which], self.hazard(age) - self.offset[which] if lowers else age
        gaps = np.vstack([level - gaps.sum(axis=0), gaps[:2], gaps[2:].sum(axis=0)])
        reach = {"1": 1, "2": 2, "3": 3, "f": 4, "R": 4}.get(effect[-1], 0)
        taken = rho * gaps[:reach].sum(axis=0)
        gaps[:reach] *= 1 - rho
        stays = self.random.random(len(age)) >= chance
        speed = self.speed[which] / self.params.get(f"ratio_{action}", 1)
        self.gaps[:, which], self.speed[which] = gaps * stays, np.where(stays, speed, 1)
        self.age[which] = (age if lowers else gaps.sum(axis=0)) * stays
        self.offset[which] = (self.offset[which] + taken) * stays * lowers
        return ~stays

    @property
    def rate(self):
        return self.speed * self.factor * (self.hazard(self.age) - self.offset)

    def live(self, duration, recorded):
        if recorded:
            lived = self.total(self.age + self.speed * duration) - self.total(self.age)
            self.log_weight -= self.factor * (lived - self.offset * duration)
        which, left = np.arange(len(self.age)), np.full(len(self.age), duration)
        while len(which):
            age, amount = self.age[which], self.random.exponential(size=len(which))
            wait = self.inverse(self.total(age) + amount / self.factor[which]) - age
            wait /= self.speed[which]
            fails = (wait < left) & (not recorded)
            self.age[which] += self.speed[which] * (lived := np.where(fails, wait, left))
            which, left = which[fails], (left - lived)[fails]
            level = self.random.random(len(which)) * self.hazard(self.age[which])
            self.maintain("cm", which[level >= self.offset[which]])  # ARI thins the failures

    def follow(self, rows, recorded=False, now=0.0):
        """Rows are a time and a type; a number as the type is a new value of the covariate x."""
        for time, what in rows:
            self.live(time - now, recorded)
            now, recorded = time, {"START": True, "END": False}.get(what, recorded)
            if what == "CM":
                self.log_weight += np.log(self.rate)
            if what in ("CM", "PM"):
                self.renewed.append(self.maintain(what.lower(), slice(None)))
            elif not isinstance(what, str):
                self.factor = self.params["alpha"] * self.z * np.exp(self.params["gamma_x"] * what)
        return self

    @property
    def loglik(self):
        return logsumexp(self.log_weight) - np.log(len(self.age))

    def mean(self, values):
        """Given the record."""
        return np.average(values, axis=-1, weights=np.exp(self.log_weight - self.log_weight.max()))
