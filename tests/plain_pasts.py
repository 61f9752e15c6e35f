"""A late record's likelihood, by simulating its unrecorded failures in plain NumPy."""

import numpy as np
from scipy.special import logsumexp


class Lives:
    """Many lives of one system. The hazard is a Weibull's, or log-linear."""

    def __init__(self, model, params, count, seed):
        self.model, self.params, self.random = model, params, np.random.default_rng(seed)
        self.age, self.newest, self.log_weight = np.zeros((3, count))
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
        self.renewed, self.speed = [], 1.0

    def maintain(self, action, which):
        effect, rho = self.model.actions[action], self.params.get(f"rho_{action}", 1.0)
        age, chance = self.age[which], self.params.get(f"p_{action}", float(effect == "AGAN"))
        age = age - rho * {"ARAinf": age, "QR": age, "ARA1": self.newest[which]}.get(effect, 0)
        self.speed /= self.params.get(f"ratio_{action}", 1)
        renewed = self.random.random(len(age)) < chance
        self.age[which], self.newest[which] = np.where(renewed, 0, age), 0
        return renewed

    def live(self, duration, recorded):
        if recorded:
            self.log_weight -= self.factor * (
                self.total(self.age + duration) - self.total(self.age)
            )
        which, left = np.arange(len(self.age)), np.full(len(self.age), duration)
        while len(which):
            age, amount = self.age[which], self.random.exponential(size=len(which))
            wait = self.inverse(self.total(age) + amount / self.factor[which]) - age
            fails = (wait < left) & (not recorded)
            self.age[which] += (lived := np.where(fails, wait, left))
            self.newest[which] += lived
            which, left = which[fails], (left - lived)[fails]
            self.maintain("cm", which)

    def follow(self, rows, recorded=False, now=0.0):
        """Rows are a time and a type; a number as the type is a new value of the covariate x."""
        for time, what in rows:
            self.live((time - now) * self.speed, recorded)
            now, recorded = time, {"START": True, "END": False}.get(what, recorded)
            if what == "CM":
                self.log_weight += np.log(self.speed * self.factor * self.hazard(self.age))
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
