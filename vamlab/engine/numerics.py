"""exp and log in plain arithmetic, which the compiler can vectorise where libm's cannot.

They are accurate to a few units in the last place and expect finite arguments.
"""

import math

import numpy as np

from vamlab.compiled import Floats, inlined_kernel, reducing_kernel

# Stands for log(0). Being finite, it gives 0 when multiplied by 0, as 0 ** 0 = 1 requires.
LOG_ZERO = -1e200

_LN2_HIGH, _LN2_LOW = 0.693147180369123816490, 1.90821492927058770002e-10
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_EXPM1_SERIES = tuple(1 / math.factorial(power) for power in range(1, 13))
_ATANH_SERIES = tuple(1 / power for power in range(19, 0, -2))


@inlined_kernel
def _split_exp(x: float) -> tuple[float, float]:
    """Return (2^k, e^r - 1) with x = k log 2 + r."""
    x = max(x, -708.0)
    rounded = x * (1 / math.log(2)) + _ROUNDER
    k = rounded - _ROUNDER
    r = x - k * _LN2_HIGH - k * _LN2_LOW
    # Estrin's scheme: its short chains of dependent operations keep the processor busy.
    c, r2 = _EXPM1_SERIES, r * r
    low = (c[0] + c[1] * r) + (c[2] + c[3] * r) * r2
    middle = (c[4] + c[5] * r) + (c[6] + c[7] * r) * r2
    high = (c[8] + c[9] * r) + (c[10] + c[11] * r) * r2
    series = r * (low + (middle + high * (r2 * r2)) * (r2 * r2))
    power = np.int64((np.float64(rounded).view(np.int64) + 1023) << 52).view(np.float64)
    return power, series


@inlined_kernel
def exp(x: float) -> float:
    """e^x for x below 709."""
    power, series = _split_exp(x)
    return power + power * series if x > -700.0 else 0.0


@inlined_kernel
def expm1(x: float) -> float:
    """e^x - 1 for x below 709."""
    power, series = _split_exp(x)
    return power * series + (power - 1.0)


@inlined_kernel
def log(x: float) -> float:
    """Natural logarithm, with LOG_ZERO at 0."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    k = np.int64(exponent + _ROUNDER_BITS).view(np.float64) - _ROUNDER
    s = (mantissa - 1.0) / (mantissa + 1.0)
    series = 0.0
    for index in range(len(_ATANH_SERIES)):
        series = series * (s * s) + _ATANH_SERIES[index]
    return float(k * math.log(2) + 2 * s * series) if x > 1e-300 else LOG_ZERO


@reducing_kernel
def total(values: Floats) -> float:
    """Sum, in whatever order is fastest."""
    result = 0.0
    for index in range(len(values)):
        result += values[index]
    return result


@reducing_kernel
def largest(values: Floats) -> float:
    """Maximum of finite values."""
    result = LOG_ZERO
    for index in range(len(values)):
        result = values[index] if values[index] > result else result
    return result
