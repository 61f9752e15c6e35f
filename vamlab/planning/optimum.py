"""Minimising a cost curve that may be simulated, and may have no minimum."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize_scalar

from vamlab.compiled import Floats
from vamlab.planning.costs import PILOT_CYCLES, Costs, Evaluator, cycles_for

NEAR = 1.01
_POINTS = 25
_REACH = 2.5


class Optimum(NamedTuple):
    """The best level, its costs, the range within 1% of them, and the curve around it."""

    level: float
    costs: Costs
    near: tuple[float, float]
    curve: pd.DataFrame

    def plan_fields(self) -> dict[str, Any]:
        """The same, as the fields of a Plan."""
        return {
            "cost_rate": float(self.costs.rate[0]),
            "standard_error": float(self.costs.error[0]),
            "near_optimal": self.near,
            "curve": self.curve,
        }


def _grid(centre: float, reach: float, points: int = _POINTS) -> Floats:
    return centre * reach ** np.linspace(-1, 1, points)


def locate(
    evaluate: Evaluator, guess: float, most_failures: float, reach: float = _REACH
) -> float | None:
    """Slide a window until the minimum is inside it; None if the cost falls without end."""
    for _ in range(300):
        levels = _grid(guess, reach, 9)
        pilot = evaluate(levels, PILOT_CYCLES)
        # Levels that many cycles never reach amount to no PM at all.
        usable = (pilot.failures.mean(0) < most_failures) & (pilot.cut_short.mean(0) < 0.5)
        rate = np.where(usable, pilot.rate, np.inf)
        best = int(rate.argmin())
        endless = best < 8 and not usable[best + 1] and pilot.rate[best + 1] < rate[best]
        if endless or not 1e-280 < guess < 1e280:
            return None
        if 0 < best < 8:
            return float(levels[best])
        guess = levels[best]
    return None


def curve_frame(levels: Floats, costs: Costs) -> pd.DataFrame:
    """The finite part of a cost curve."""
    curve = pd.DataFrame({"cost_rate": costs.rate, "standard_error": costs.error}, index=levels)
    return curve[np.isfinite(curve.cost_rate)]


def refine(evaluate: Evaluator, guess: float, precision: float, reach: float = _REACH) -> Optimum:
    """Find the minimum near `guess`, with enough cycles for the precision."""
    count = cycles_for(evaluate, guess, precision)
    for _ in range(4):
        levels = _grid(guess, reach)
        costs = evaluate(levels, count)
        curve = curve_frame(levels, costs)
        x, rates = np.log(curve.index.to_numpy()), curve.cost_rate.to_numpy()
        bracketed = min(rates[0], costs.rate[-1]) > NEAR * rates.min()
        if bracketed or costs.cut_short[:, -1].any() or costs.failures[:, -1].mean() > 300:
            break
        reach **= 1.6
    best, exact = int(rates.argmin()), len(costs.cost) == 1
    smooth = CubicSpline(x, np.log(rates)) if len(x) > 1 else lambda at: np.log(rates[0]) + 0 * at
    around = x[max(best - 1, 0)], x[min(best + 1, len(x) - 1)]
    objective = (lambda at: evaluate(np.exp([at]), 1).rate[0]) if exact else smooth
    level = math.exp(minimize_scalar(objective, bounds=around, options={"xatol": 1e-9}).x)
    final = evaluate(np.array([level]), count)
    if not final.rate[0] < np.inf:
        final = evaluate(np.array([level := math.exp(x[best])]), count)

    fine = np.linspace(x[0], x[-1], 2001)
    close = np.flatnonzero(smooth(fine) <= smooth(fine).min() + math.log(NEAR))
    open_ended = close[-1] == len(fine) - 1 and len(curve) == len(levels)
    near = math.exp(fine[close[0]]), math.inf if open_ended else math.exp(fine[close[-1]])
    return Optimum(level, final, near, curve)
