"""How kernels are compiled and cached. With NUMBA_DISABLE_JIT=1 they run as plain Python."""

import hashlib
import inspect
import re
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from types import CellType, FunctionType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types

Function = TypeVar("Function", bound=Callable[..., Any])

JIT_IS_OFF = bool(numba.config.DISABLE_JIT)  # type: ignore[attr-defined]


def _if_known(**options: Any) -> dict[str, Any]:
    """Those of numba's private options that it still has. They bring speed and nothing else."""
    known = getattr(getattr(numba.njit(lambda: None), "targetdescr", None), "options", None)
    return {name: value for name, value in options.items() if hasattr(known, name)}


# Fused multiply-adds are the only liberty taken with floating point; inf keeps its meaning.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
INLINE_OPTIONS: Any = {**OPTIONS, "forceinline": True}
if not JIT_IS_OFF:
    # Kernels never allocate, so reference counting is off: it would cost more than the arithmetic.
    OPTIONS |= _if_known(_nrt=False)
    INLINE_OPTIONS |= _if_known(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^from (sigmm_utils[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def _source(module: str) -> str:
    """The text of one of our modules or packages; empty if the name is neither."""
    path = _ROOT.joinpath(*module.split("."))
    files = (path.with_suffix(".py"), path / "__init__.py")
    return next((file.read_text("utf-8") for file in files if file.is_file()), "")


@cache
def _digest(module: str) -> str:
    """Of a module and all that it imports from this package, directly or not."""
    found, waiting = set(), [module]
    while waiting:
        if (name := waiting.pop()) not in found and _source(name):
            found.add(name)
            for origin, names in _IMPORT.findall(_source(name)):
                modules = re.findall(r"\b[a-z_]+\b", names)  # as in "from _support import checks"
                waiting += [origin, *(f"{origin}.{each}" for each in modules)]
    return hashlib.sha256("".join(map(_source, sorted(found))).encode()).hexdigest()[:10]


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and may not allocate arrays."""
    if JIT_IS_OFF:  # compiled code wraps its integers and divides by zero without a word
        return np.errstate(all="ignore")(function)
    # numba names a cache file after the function, and misses edits in other files, to a
    # callee or to a constant.
    function.__qualname__ += f"_{_digest(function.__module__)}"
    return _cached(partial(numba.njit, nogil=True, **OPTIONS), function)


def _cached(compiler: Callable[..., Any], function: Any, cache: bool = True) -> Any:
    try:
        return compiler(cache=cache)(function)
    except RuntimeError:  # neither the install nor the user's cache folder can be written
        return compiler()(function)


def inline(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return cast(Function, numba.njit(**INLINE_OPTIONS)(function))


_ENTRY_POINTS: dict[tuple[Any, type], Any] = {}


def entry_point(function: Function, varying: type, *arguments: Any) -> Function:
    """An `inline` function as a kernel for arguments whose types the class `varying` decides.

    It skips numba's look at the types, which costs more than one event does. Each class has a
    cache file of its own, since opening one imports every class that it names.
    """
    if JIT_IS_OFF:
        return kernel(function)
    if (function, varying) not in _ENTRY_POINTS:
        plain = cast(Any, function).py_func
        twin = FunctionType(plain.__code__, plain.__globals__)
        twin.__qualname__ += f"_{varying.__name__}_{_digest(varying.__module__)}"
        dispatcher: Any = kernel(twin)
        compiled = dispatcher.compile(tuple(map(numba.typeof, arguments)))
        _ENTRY_POINTS[function, varying] = compiled, dispatcher  # which keeps the code alive
    return _ENTRY_POINTS[function, varying][0]


def emitted_by(
    emit: Callable[..., Any], typed: Callable[..., Any]
) -> Callable[[Function], Function]:
    """Give a plain function a compiled twin: `emit` writes its LLVM instructions.

    `typed` takes the types of the arguments, and gives numba's signature.
    """

    def with_twin(function: Function) -> Function:
        def describe(_context: Any, *arguments: Any) -> Any:
            return typed(*arguments), emit

        parameters = inspect.signature(function).parameters.values()
        context = inspect.Parameter("_context", inspect.Parameter.POSITIONAL_OR_KEYWORD)
        vars(describe)["__signature__"] = inspect.Signature([context, *parameters])
        return function if JIT_IS_OFF else cast(Function, extending.intrinsic(describe))

    return with_twin


def record_type(fields: list[Any]) -> np.dtype:
    """A record whose fields are attributes, in a kernel and in plain Python alike."""
    return np.dtype((np.record, np.dtype(fields, align=True)))


_CALLED: dict[int, Callable[[Any], float]] = {}  # by address; this also keeps the code alive


@cache
def address_of(function: Callable[[Any], float], record: np.dtype, label: str) -> int:
    """Compile a function of one `record` by itself, so that kernels can `call` it.

    A kernel is then the same whichever functions it calls, and is not compiled again for each.
    The address means nothing in another process, so it must never be pickled.
    """
    function = getattr(function, "py_func", function)
    if JIT_IS_OFF:
        _CALLED[id(function)] = function
        return id(function)
    signature = types.float64(numba.from_dtype(record))
    ours = (getattr(function, "__module__", None) or "").startswith("sigmm_utils.")
    try:
        compiled = _cached(partial(numba.cfunc, signature, error_model="numpy"), function, ours)
    except Exception as error:  # numba's own errors share no base class
        lines = re.sub(r"\x1b\[\d*m", "", str(error)).strip().splitlines()
        cause = next((line for line in lines if not line.startswith("Failed in")), "")
        raise ValueError(
            f"{label} must be a function of one event that numba can compile, and that returns a "
            f"number: {cause:.160}"
        ) from None
    _CALLED[compiled.address] = compiled
    return compiled.address


def _emit_call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address, record = arguments
    kind = ir.FunctionType(ir.DoubleType(), [record.type])
    return builder.call(builder.inttoptr(address, ir.PointerType(kind)), [record])


@emitted_by(_emit_call, lambda _, record: types.float64(types.int64, record))
def call(address: int, record: Any) -> float:
    """The function that `address_of` compiled, on `record`."""
    return _CALLED[address](record)


def snapshot(function: Function) -> Function:
    """A new function, which keeps the globals and the closure that `function` has now."""
    plain = getattr(function, "py_func", function)
    if not inspect.isfunction(plain):
        return function

    def kept(value: Any) -> Any:
        return value.copy() if isinstance(value, np.ndarray) else value

    used = inspect.getclosurevars(plain).globals
    names = plain.__globals__ | {name: kept(value) for name, value in used.items()}
    cells = tuple(CellType(kept(cell.cell_contents)) for cell in plain.__closure__ or ())
    return cast(Function, FunctionType(plain.__code__, names, None, plain.__defaults__, cells))


def names_read_by(function: Any, depth: int = 8) -> set[str]:
    """The attributes and keys that a function mentions, or a compiled function that it calls."""
    function = getattr(function, "py_func", function)
    if not inspect.isfunction(function) or not depth:
        return set()
    code, used = function.__code__, inspect.getclosurevars(function)
    names = {*code.co_names, *(text for text in code.co_consts if isinstance(text, str))}
    callees = (*used.globals.values(), *used.nonlocals.values())
    return names.union(*(names_read_by(callee, depth - 1) for callee in callees))
