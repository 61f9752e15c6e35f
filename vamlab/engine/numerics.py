"""The numerics that kernels share.

exp and log are in plain arithmetic, which the compiler can vectorise where libm's cannot. They are
accurate to a few units in the last place and expect finite arguments.
"""

import math
import operator
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from vamlab.compiled import Floats, inlined_kernel, reducing_kernel

# Stands for log(0). Being finite, it gives 0 when multiplied by 0, as 0 ** 0 = 1 requires.
LOG_ZERO = -1e200
# A kernel that is given a bare constant is compiled again for that very value.
whole: Any = np.int64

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


@inlined_kernel
def log_add(first: float, second: float) -> float:
    """log(e^first + e^second)."""
    top = max(first, second)
    return top if top == -math.inf else top + math.log1p(math.exp(-abs(first - second)))


@inlined_kernel
def clip(value: float, low: float, high: float) -> float:
    """The nearest value between `low` and `high`."""
    return min(max(value, low), high)


@inlined_kernel
def newton_step(
    low: float, high: float, at: float, target: float, root_is_above: bool
) -> tuple[float, float, float]:
    """Narrow a bracket at `at`. Return it, and `target` if that is inside, or else its middle."""
    low, high = (at, high) if root_is_above else (low, at)
    if not low < target < high:
        target = (low + high) / 2 if high < math.inf else 4 * low
    return low, high, target


@inlined_kernel
def copy(source: Floats, target: Floats) -> None:
    """Copy without the checks of a slice, which need the memory manager."""
    for index in range(len(source)):
        target[index] = source[index]


@reducing_kernel
def total(values: Floats) -> float:
    """Sum, in whatever order is fastest."""
    result = 0.0
    for index in range(len(values)):
        result += values[index]
    return result


@reducing_kernel
def dot(values: Floats, weights: Floats) -> float:
    """Weighted sum, in whatever order is fastest."""
    result = 0.0
    for index in range(len(values)):
        result += values[index] * weights[index]
    return result


@reducing_kernel
def largest(values: Floats, sign: float, first_mask: Floats, second_mask: Floats) -> float:
    """The largest of sign times the finite values where both masks are 1; 0 if there are none."""
    result = LOG_ZERO
    for index in range(len(values)):
        value = sign * values[index]
        value = value if first_mask[index] * second_mask[index] else LOG_ZERO
        result = value if value > result else result
    return result if result > -1e150 else 0.0


@intrinsic
def rows_as(typing: Any, names: Any, table: Any) -> Any:
    """In a kernel, `names(*table)`: the rows of a table by name, at no cost."""
    row, count = table.copy(ndim=1), len(names.instance_class._fields)
    named = types.NamedUniTuple(row, count, names.instance_class)

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        get = context.get_function(operator.getitem, row(table, types.intp))
        places = (context.get_constant(types.intp, index) for index in range(count))
        return context.make_tuple(
            builder, named, [get(builder, [arguments[1], it]) for it in places]
        )

    return named(names, table), generate


@intrinsic
def call(typing: Any, address: Any, arguments: Any) -> Any:
    """Call the kernel at an address, which returns a float.

    A direct call would compile the callee again into every caller, whether it is needed or not.
    """

    def generate(context: Any, builder: Any, _: Any, given: Any) -> Any:
        shape = context.call_conv.get_function_type(types.float64, arguments.types)
        function = builder.inttoptr(given[0], shape.as_pointer())
        values = cgutils.unpack_tuple(builder, given[1])
        return context.call_conv.call_function(
            builder, function, types.float64, arguments.types, values
        )[1]

    return types.float64(address, arguments), generate


@intrinsic(prefer_literal=True)
def on_stack(typing: Any, size: Any) -> Any:
    """A small array of constant size, local to the kernel, so that its cells can be registers."""
    array = types.float64[::1]

    def generate(context: Any, builder: Any, *_: Any) -> Any:
        made = context.make_array(array)(context, builder)
        cell = context.get_constant(types.intp, 8)
        data = cgutils.alloca_once(
            builder, context.get_data_type(types.float64), size.literal_value
        )
        shape = [context.get_constant(types.intp, size.literal_value)]
        populate_array(made, data, shape, [cell], cell, meminfo=None)
        return made._getvalue()

    return array(size), generate
