"""The likelihood when each system's intensity has a gamma multiplier z of mean 1.

Without hidden renewals or unrecorded failures it has a closed form. With them, each system's
likelihood given z is integrated by Gauss and Hermite's rule, round the gamma law that z would have
if the system's exposure were known. A long record can suit several z, each with other renewals.
The rule then starts from the best, and if it misses others, a walk outwards takes its place.
"""

import math
from typing import NamedTuple

from vamlab.compiled import Floats, Record, inlined_kernel, inner_kernel, kernel
from vamlab.engine import numerics, renewals
from vamlab.engine.numerics import rows_as
from vamlab.engine.problem import Problem, Scores
from vamlab.engine.scales import centre_scale, place_scales
from vamlab.engine.segments import is_usable, refresh
from vamlab.model.codes import FRAILTY

_MANY = 30  # failures, beyond which a system's integrand can have peaks far apart
_STRIDE, _MOST_STRIDES = 0.4, 20  # in log z
_MOST_AT_EDGE = 0.25  # of the integral, at the rule's first or last node
_MOST_STEPS = 300
# Larger exposures may have been capped. A multiplier charges only their logarithm, which the
# uncapped rates would then outweigh.
_ABSURD = 1e60


@kernel
def log_multiplier(y: float) -> tuple[float, float]:
    """The u = log z at which a gamma law has the normal score y / sqrt(variance), and du/dy."""
    if abs(y) < 1e-3:
        return y - y * y / 6 + y**3 / 36, 1 - y / 3 + y * y / 12
    u = math.log1p(y + y * y / 3) if y > -1 else -y * y / 2 - 0.8
    for _ in range(4):
        growth = math.expm1(u)
        u -= (growth - u - y * y / 2) / growth
    return u, y / math.expm1(u)


@inlined_kernel
def _gamma_term(variance: float, system: Record, exposure: float) -> float:
    """log E z^n exp(-z exposure). It also notes the mean of z given n and the exposure."""
    if system.variance != variance:
        system.variance, system.log_moment, product = variance, 0.0, 1.0
        for count in range(int(system.failures)):
            product *= 1 + count * variance
            if product > 1e250:
                system.log_moment, product = system.log_moment + math.log(product), 1.0
        system.log_moment += math.log(product)
    scaled = variance * exposure
    system.multiplier = (1 + variance * system.failures) / (1 + scaled)
    shrunk = exposure * (math.log1p(scaled) / scaled if scaled else 1.0)
    if exposure > _ABSURD:
        return -math.inf
    return system.log_moment - (1 + variance * system.failures) * shrunk


@inner_kernel
def _prepare(problem: Problem, theta: Floats) -> float:
    """Score the segments and place alpha. Return its logarithm in the exposures' unit."""
    scale, scores = problem.scales[0], rows_as(Scores, problem.scores)
    rescored = refresh(problem, theta)[1] or problem.effects[0].on_intensity
    if rescored:
        centre_scale(problem, scale, scale.count, scores.exposure)
    for system in problem.systems[
        : len(problem.systems) * (rescored and not len(problem.arrivals))
    ]:
        system.exposure = numerics.total(scores.exposure[system.first_row : system.stop_row])
        system.log_events = numerics.total(scores.log_event[system.first_row : system.stop_row])
    place_scales(problem, theta)
    log_alpha = scale.log_factor + scale.log_unit
    return log_alpha if is_usable(problem) and scale.safe <= log_alpha < 345 else math.nan


@inner_kernel
def in_closed_form(problem: Problem, theta: Floats, nearby: bool) -> float:
    """The log-likelihood when each system has one branch."""
    alpha, scale = math.exp(_prepare(problem, theta)), problem.scales[0]
    value = scale.count * scale.log_factor
    for system in problem.systems:
        value += system.log_events + _gamma_term(theta[FRAILTY], system, alpha * system.exposure)
    return value


@inner_kernel
def given_multiplier(problem: Problem, theta: Floats, system: Record, log_z: float) -> float:
    """A system's log-likelihood under BP. It notes the mean exposure, without z."""
    scale = problem.scales[0]
    alpha = math.exp(scale.log_factor + scale.log_unit + log_z)
    log_sum, mean, _ = renewals.forward(problem, system, alpha)
    system.exposure = mean * math.exp(-log_z)
    return log_sum + system.failures * (scale.log_factor + log_z)


class _Centre(NamedTuple):
    """The gamma law that z would have at the mean exposure which some value of z gives."""

    log_z: float
    exposure: float
    gamma_term: float
    least: float  # what the system's log-likelihood is then known to reach, by convexity
    height: float  # the log of the integrand at that value, but for a constant


@inner_kernel
def _centre(problem: Problem, theta: Floats, system: Record, log_z: float) -> _Centre:
    value, z = numerics.call(problem.conditional, (problem, theta, system, log_z)), math.exp(log_z)
    term = _gamma_term(theta[FRAILTY], system, system.exposure)
    least = term + value + z * system.exposure - system.failures * log_z
    height = value + (log_z - z + 1) / theta[FRAILTY]
    return _Centre(math.log(system.multiplier), system.exposure, term, least, height)


@inlined_kernel
def _deepest_valley(system: Record) -> float:
    """How far the log of the integrand may fall between two peaks."""
    return 14 + 0.3 * system.failures


@inner_kernel
def _best_centre(
    problem: Problem, theta: Floats, system: Record, start: _Centre, spread: float
) -> tuple[_Centre, bool]:
    """Look each way for a higher peak. Also say whether two far apart are about as high."""
    best, top, rival = start, start.height, -math.inf
    for side in (_STRIDE, -_STRIDE):
        for step in range(1, _MOST_STRIDES):
            other = _centre(problem, theta, system, start.log_z + side * step)
            if abs(other.log_z - best.log_z) > 3 * spread:
                rival = max(rival, min(other.least, best.least))
            if other.least > best.least + 1:  # a near tie would make the likelihood jitter
                best = _centre(problem, theta, system, other.log_z)
            top = max(top, other.height)
            if not other.height > top - _deepest_valley(system):
                break
    return best, rival > best.least - 8


@inner_kernel
def _term(
    problem: Problem, theta: Floats, system: Record, centre: _Centre, y: float
) -> tuple[float, float, float]:
    """The log of what the gamma law leaves out at `log_multiplier(y)`, that log z, and its slope.

    That is nearly constant in z, and exactly so at a known exposure.
    """
    u, slope = log_multiplier(y)
    at = centre.log_z + u
    rest = numerics.call(problem.conditional, (problem, theta, system, at))
    rest += math.exp(at) * centre.exposure - system.failures * at + math.log(slope)
    return rest if rest > -math.inf else -math.inf, at, slope


@inner_kernel
def _walk(
    problem: Problem, theta: Floats, system: Record, centre: _Centre, spread: float
) -> tuple[float, float]:
    """The logs of the integrals of 1 and of z, by even steps each way until nothing is left."""
    total = moment = -math.inf
    for side in (1, -1):
        for step in range(int(side < 0), _MOST_STEPS):
            term, at, _ = _term(problem, theta, system, centre, side * step * spread)
            term -= step * step / 2
            total, moment = numerics.log_add(total, term), numerics.log_add(moment, term + at)
            if step > 3 and not term > total - _deepest_valley(system):
                break
    return total, moment


@kernel
def of_system(problem: Problem, theta: Floats, system: Record) -> float:
    """A system's log-likelihood, its multiplier integrated out. It notes that multiplier's mean."""
    variance, has_peaks = theta[FRAILTY], False
    if not variance:
        return numerics.call(problem.conditional, (problem, theta, system, 0.0))
    centre = _centre(problem, theta, system, _centre(problem, theta, system, 0.0).log_z)
    spread = math.sqrt(variance / (1 + variance * system.failures))
    if len(problem.arrivals) and variance * system.failures > 1 and system.failures > _MANY:
        centre, has_peaks = _best_centre(problem, theta, system, centre, spread)
    total = moment = edge = -math.inf
    weights = 0.0
    for index, node in enumerate(problem.nodes):
        term, at, slope = _term(problem, theta, system, centre, node.score * spread)
        term, weights = term + math.log(node.weight), weights + node.weight * slope
        total, moment = numerics.log_add(total, term), numerics.log_add(moment, term + at)
        edge = max(edge, term) if index == 0 or index == len(problem.nodes) - 1 else edge
    if has_peaks or edge > total + math.log(_MOST_AT_EDGE):
        total, moment = _walk(problem, theta, system, centre, spread)
    system.multiplier = math.exp(moment - total if total > -math.inf else centre.log_z)
    return centre.gamma_term + total - math.log(weights)


@inner_kernel
def by_quadrature(problem: Problem, theta: Floats, nearby: bool) -> float:
    """The log-likelihood under BP."""
    value = 0.0 * _prepare(problem, theta)
    for system in problem.systems:
        value += of_system(problem, theta, system) if abs(value) < math.inf else 0.0
    return value
