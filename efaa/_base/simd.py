"""A pack of numbers that compiled code treats as one value, in vector registers.

A compiler vectorises a sum only if it may reorder it, and it reorders differently for each processor. With
the lanes and every fused multiply-add written out, the detector is always vectorised and rounds the same way
everywhere, so a seed gives the same error counts on any machine.

Packs support + - * / with each other and with numbers, which take the pack's precision. The end of this file has
tanh, 2**x, ln, erf and a softmax for them, since those of a library also round differently on each processor.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
from llvmlite import ir
from numba import config, extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

from efaa._base.compilation import helper
from efaa._errors import InputError

LANES = 16
_PLACES = ir.VectorType(ir.IntType(32), LANES)  # the type of a list with a lane's number for each lane


def aligned(*shape: int, dtype: Any = float) -> Any:
    """An array of zeros that begins on a cache line, of 64 bytes. A pack that straddles two is slower to load."""
    spare = np.zeros(math.prod(shape) + 16, dtype)
    return np.ndarray(shape, dtype, buffer=spare, offset=-spare.ctypes.data % 64)


def in_whole_packs(count: int) -> int:
    """The lanes in the fewest packs that hold this many numbers."""
    return math.ceil(count / LANES) * LANES


def intrinsic(definition: Callable[..., Any]) -> Any:
    """Make an operation that exists only in compiled code. Its callers leave out the first argument."""
    return _refuse if config.DISABLE_JIT else extending.intrinsic(definition)  # type: ignore[attr-defined]


def _refuse(*_: Any) -> NoReturn:
    raise InputError("NUMBA_DISABLE_JIT is set, but this detector runs only as compiled code; unset it")


class Pack(types.Type):
    """The Numba type of ``LANES`` floats."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Pack({dtype})")


@register_model(Pack)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, pack: Pack) -> None:
        super().__init__(manager, pack, ir.VectorType(manager.lookup(pack.dtype).get_value_type(), LANES))


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    pointer = context.get_value_type(Pack(array_type.dtype)).as_pointer()
    data = context.make_array(array_type)(context, builder, array).data
    return builder.gep(builder.bitcast(data, pointer), [index])


def _spread(context: Any, builder: Any, value: Any, kind: Any, pack: Pack) -> Any:
    if kind == pack:
        return value
    blank = context.get_value_type(pack)(None)
    number = context.cast(builder, value, kind, pack.dtype)
    first = builder.insert_element(blank, number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, blank, _PLACES(None))


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Read pack number ``index`` of a contiguous array. Bounds are not checked."""

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, *args), align=4)

    return Pack(array.dtype)(array, types.intp), build


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write pack number ``index`` of a contiguous array. Bounds are not checked."""

    def build(context: Any, builder: Any, _: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, array, *args[:2]), align=4)

    return types.void(array, types.intp, Pack(array.dtype)), build


@intrinsic
def filled(_: Any, array: Any, value: Any) -> Any:
    """A pack with ``value`` in every lane, in the precision of ``array``."""
    pack = Pack(array.dtype)

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return _spread(context, builder, args[1], value, pack)

    return pack(array, value), build


def _lanewise(emit: Callable[..., Any], operation: Any = None) -> Any:
    """Teach Numba an operation on up to three packs or numbers. ``emit`` writes its instructions, given packs alone.

    It is one of Python's operations, or else a new one, which compiled code calls as ``emit`` without its builder.
    """
    operation = operation or emit

    def result_type(first: Any, second: Any = None, third: Any = None) -> Any:
        for kind in first, second:
            if isinstance(kind, Pack):
                return kind

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pack = signature.return_type
        packs = [_spread(context, builder, value, kind, pack) for value, kind in zip(args, signature.args)]
        return emit(builder, *packs)

    extending.type_callable(operation)(lambda _: result_type)
    extending.lower_builtin(operation, Pack, types.VarArg(types.Any))(build)
    extending.lower_builtin(operation, types.Number, Pack)(build)
    return operation


def _from_llvm(name: str, builder: Any, *packs: Any) -> Any:
    """Call one of LLVM's own functions, whose arguments and result are all packs of float64."""
    kind = packs[0].type
    shape = ir.FunctionType(kind, [kind] * len(packs))
    return builder.call(cgutils.get_or_insert_function(builder.module, shape, f"llvm.{name}.v{LANES}f64"), packs)


_lanewise(ir.IRBuilder.fadd, operator.add)
_lanewise(ir.IRBuilder.fsub, operator.sub)
_lanewise(ir.IRBuilder.fmul, operator.mul)
_lanewise(ir.IRBuilder.fdiv, operator.truediv)


@_lanewise
def larger(builder: Any, a: Any, b: Any) -> Any:
    """The larger of ``a`` and ``b``, in each lane."""
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@_lanewise
def smaller(builder: Any, a: Any, b: Any) -> Any:
    """The smaller of ``a`` and ``b``, in each lane."""
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


@_lanewise
def exceeds(builder: Any, a: Any, b: Any) -> Any:
    """1 in each lane where ``a`` is above ``b``, and 0 in the others."""
    return builder.uitofp(builder.fcmp_ordered(">", a, b), a.type)


@_lanewise
def with_sign_of(builder: Any, size: Any, sign: Any) -> Any:
    """The magnitude of ``size`` with the sign of ``sign``, in float64."""
    return _from_llvm("copysign", builder, size, sign)


@_lanewise
def multiply_add(builder: Any, *packs: Any) -> Any:
    """a·b + c in float64, rounded once. A processor without such an instruction imitates it, slowly."""
    return _from_llvm("fma", builder, *packs)


@_lanewise
def square_root(builder: Any, pack: Any) -> Any:
    """The square root of each lane, in float64."""
    return _from_llvm("sqrt", builder, pack)


@_lanewise
def total(builder: Any, pack: Any) -> Any:
    """A pack with the sum of all lanes in every lane. Each lane adds that of a partner, half as far away each time."""
    for distance in 8, 4, 2, 1:
        partners = _PLACES([lane ^ distance for lane in range(LANES)])
        pack = builder.fadd(pack, builder.shuffle_vector(pack, pack, partners))
    return pack


@_lanewise
def _low_bits_as_exponent(builder: Any, pack: Any) -> Any:
    """Move the lowest bits of each float64 to its exponent field."""
    integers = ir.VectorType(ir.IntType(64), LANES)
    moved = builder.shl(builder.bitcast(pack, integers), integers(52))
    return builder.bitcast(moved, pack.type)


@_lanewise
def _nearest_exponent(builder: Any, pack: Any) -> Any:
    """The whole number nearest to log₂ of each positive float32."""
    integers = ir.VectorType(ir.IntType(32), LANES)
    above_root = builder.sub(builder.bitcast(pack, integers), integers(0x3F3504F3))  # those are the bits of √½
    return builder.sitofp(builder.ashr(above_root, integers(23)), pack.type)


@_lanewise
def _power_of_two(builder: Any, pack: Any) -> Any:
    """2 to the power of each whole number, in float32."""
    integers = ir.VectorType(ir.IntType(32), LANES)
    field = builder.add(builder.fptosi(pack, integers), integers(127))
    return builder.bitcast(builder.shl(field, integers(23)), pack.type)


# ---- Functions of a pack ----

LOG2_E = 1 / math.log(2)
_ROUNDER = 1.5 * 2**52 + 1023  # added to x, it leaves round(x) + 1023 in the low bits, as a float's exponent has

# A minimax fit of x P(x²)/Q(x²) to tanh x that reaches 1 at x = 7.25. Its error is 1.2e-6. Highest power first.
_P = (0.02723877328, 16.15591443, 882.3106889, 7192.21435)
_Q = (1.0, 150.5219585, 3279.592391, 7192.254945)
# Least-squares fits with errors below 1e-10, lowest power first. One is to 2**x from -1/2 to 1/2, and exact at 0.
# The other gives erfc x as exp(-x²) t P(t), with t = 3/(3 + x).
_EXP2 = (
    1.0, 0.693147180789, 0.2402265107198, 0.0555041015785, 0.009618037520309, 0.001333407994232, 0.0001546691810193,
    1.516581173628e-05,
)  # fmt: skip
_ERFC = (
    0.1911221311892, 0.1508304662254, 0.3770835108112, -0.4572586376505, 1.311302612703, -1.359753982511,
    1.130457209444, -0.3607726631324, 0.004763401181777, 0.01222595174251,
)  # fmt: skip


def tanh(x: Any) -> Any:
    """tanh x, to the accuracy that the pack's precision calls for. Only compiled code can call it."""


@overload(tanh, inline="always", strict=False)
def _choose_tanh(x: Any) -> Any:
    return _tanh32 if x.dtype == types.float32 else _tanh64


def _tanh32(x: Any) -> Any:
    x = larger(smaller(x, 7.25), -7.25)
    q = x * x
    numerator = ((_P[0] * q + _P[1]) * q + _P[2]) * q + _P[3]
    denominator = ((q + _Q[1]) * q + _Q[2]) * q + _Q[3]
    return x * numerator / denominator


def _tanh64(x: Any) -> Any:
    growth = exp2(smaller(x * (2 * LOG2_E), 70))
    return (growth - 1) / (growth + 1)


@helper(forceinline=True)
def exp2(x: Any) -> Any:
    """2**x in float64, for x below 1000. It goes no lower than 2**-70, which is lost in any sum with 1."""
    x = larger(x, -70)
    shifted = x + _ROUNDER
    nearest = shifted - _ROUNDER  # whole number
    return _low_bits_as_exponent(shifted) * _polynomial(_EXP2, x - nearest)


@helper(forceinline=True)
def log(x: Any) -> Any:
    """ln x in float32, to about 2e-6. With x = m 2ⁿ and m near 1, ln m is 2 artanh((m - 1)/(m + 1))."""
    n = _nearest_exponent(x)
    power = _power_of_two(n)
    t = (x - power) / (x + power)
    q = t * t
    return n * (1 / LOG2_E) + t * (2 + q * (2 / 3 + q * (2 / 5)))


@helper(forceinline=True)
def erf_of_root(square: Any) -> Any:
    """erf √square in float64."""
    t = 3 / (3 + square_root(square))
    return 1 - exp2(square * -LOG2_E) * t * _polynomial(_ERFC, t)


@helper(forceinline=True)
def _polynomial(coefficients: tuple[float, ...], x: Any) -> Any:
    series = multiply_add(x, coefficients[-1], coefficients[-2])
    for n in range(len(coefficients) - 3, -1, -1):
        series = multiply_add(series, x, coefficients[n])
    return series


@helper(forceinline=True)
def softmax_moments(slope: Any, precision: Any, levels: Any, log_priors: Any, c: int, weights: Any) -> Any:
    """The mean of the levels x, and one over their variance, with the weights exp(slope·x - precision·x²/2 + prior).

    Level k has its prior in pack ``c`` of row k of ``log_priors``. ``weights`` is room for a pack for each level.
    """
    mass = mean = spread = filled(weights, 0)
    best = mass - np.inf
    for k, x in enumerate(levels):
        score = x * (slope - precision * (x / 2)) + load(log_priors[k], c)
        store(weights, k, score)
        best = larger(best, score)
    for k, x in enumerate(levels):
        weight = exp2((load(weights, k) - best) * LOG2_E)
        store(weights, k, weight)
        mass = mass + weight
        mean = mean + weight * x
    mean = mean / mass
    for k, x in enumerate(levels):
        spread = spread + load(weights, k) * (x - mean) * (x - mean)
    return mean, mass / spread
