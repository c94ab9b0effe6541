"""Compiles kernels to object files that C can call without Python, for any target of LLVM's.

An exported function has the C type `int f(const int64_t *arguments, int64_t *results)`. It returns
0, or 1 if the kernel raised an exception. Arguments and results are flattened to words: a tuple is
its items in order, an integer is one word, and a C-contiguous array is its address and its shape.
This module uses numba's private API.
"""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import llvmlite.binding as llvm
import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.compiler_lock import global_compiler_lock
from numba.core.errors import NumbaError

from ...errors import PluginError
from . import compiler, cross, extension, intrinsics, pipeline, program, vectors

_WORD, _INT = ir.IntType(64), ir.IntType(32)
_DOT_LANES = 8
# The code that links the object must supply these, which LLVM may call by itself.
_MEMORY_FUNCTIONS = ("memcpy", "memmove", "memset", "bzero")


class Target(NamedTuple):
    """A processor and a system, in LLVM's names."""

    triple: str
    processor: str
    features: str = ""


WASM = Target("wasm32-unknown-unknown", "generic", "+bulk-memory,+simd128,+nontrapping-fptoint")


class Export(NamedTuple):
    """A kernel, and examples of the arguments that it is to take."""

    kernel: Any
    examples: tuple[Any, ...]


def native_target(processor: str) -> Target:
    """Return the target of this system, with a processor such as x86-64-v3."""
    return Target(llvm.get_process_triple(), processor)


def object_file(exports: Mapping[str, Export], target: Target) -> bytes:
    """Compile kernels into one object file, under these names."""
    if numba.version_info.short > compiler.NEWEST_TESTED:
        newest = "{}.{}".format(*compiler.NEWEST_TESTED)
        raise PluginError(f"building a decoder needs numba {newest} or older: install that")
    machine = cross.machine_for(*target)
    modules = [_wasm_dot_products()] if target == WASM else []
    modules += itertools.starmap(_module_of, exports.items())
    for each in modules:
        each.triple, each.data_layout = target.triple, str(machine.target_data)
    module, *others = modules
    for each in others:
        module.link_in(each)
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name not in exports:
            value.linkage = llvm.Linkage.internal
    program.optimise(module, machine, final=True)
    _check_self_contained(module)
    return machine.emit_object(module)


def _module_of(name: str, export: Export) -> Any:
    """Return the unoptimised IR of a kernel, its callees, and its exported function."""
    extension.init()
    try:
        with global_compiler_lock, compiler.in_our_pipeline():
            compiled = pipeline.compile_for(
                export.kernel, tuple(map(numba.typeof, export.examples))
            )
            module = pipeline.with_callees(compiled, _exported_function(name, compiled))
    except NumbaError as error:
        raise PluginError(f"{export.kernel!r} does not compile: {error}") from error
    # Two kernels may share a callee, whose copies must not clash.
    for function in module.functions:
        if function.linkage == llvm.Linkage.external and not function.is_declaration:
            function.linkage = (
                function.linkage if function.name == name else llvm.Linkage.linkonce_odr
            )
    return module


def _exported_function(name: str, compiled: Any) -> Any:
    context, signature = compiled.target_context, compiled.signature
    module = context.create_module(name)
    function = ir.Function(module, ir.FunctionType(_INT, [_WORD.as_pointer()] * 2), name)
    builder, (arguments, results) = ir.IRBuilder(function.append_basic_block()), function.args
    words = (builder.load(builder.gep(arguments, [_INT(at)])) for at in itertools.count())
    values = [_from_words(context, builder, kind, words) for kind in signature.args]
    callee = context.declare_function(module, compiled.fndesc)
    status, result = context.call_conv.call_function(
        builder, callee, signature.return_type, signature.args, values
    )
    for at, word in enumerate(_to_words(context, builder, signature.return_type, result)):
        builder.store(word, builder.gep(results, [_INT(at)]))
    builder.ret(builder.zext(status.is_error, _INT))
    return module


def _from_words(context: Any, builder: Any, kind: Any, words: Iterator[Any]) -> Any:
    if isinstance(kind, types.BaseTuple):
        items = [_from_words(context, builder, each, words) for each in kind]
        return context.make_tuple(builder, kind, items)
    if not isinstance(kind, types.Array):
        return next(words)
    array = context.make_array(kind)(context, builder)
    data, shape = (
        builder.inttoptr(next(words), array.data.type),
        [*itertools.islice(words, kind.ndim)],
    )
    strides = [itemsize := _WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for side in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], side))
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=itemsize, meminfo=None
    )
    return array._getvalue()


def _to_words(context: Any, builder: Any, kind: Any, value: Any) -> Iterator[Any]:
    if isinstance(kind, types.BaseTuple):
        for item, each in zip(cgutils.unpack_tuple(builder, value), kind, strict=True):
            yield from _to_words(context, builder, each, item)
    else:
        yield context.cast(builder, value, kind, types.int64)


def _wasm_dot_products() -> Any:
    """Define `simd.multiply_pairs` by `i32x4.dot_i16x8_s`, which LLVM does not find by itself."""
    module = ir.Module()
    narrower = ir.Function(module, intrinsics.multiply_pairs_type(_DOT_LANES), "llvm.wasm.dot")
    for lanes in (_DOT_LANES << doublings for doublings in range(4)):
        function = intrinsics.declare_multiply_pairs(module, lanes)
        builder = ir.IRBuilder(function.append_basic_block())
        if lanes == _DOT_LANES:
            builder.ret(builder.call(narrower, function.args))
        else:
            halves = zip(*(intrinsics.halves(builder, each) for each in function.args), strict=True)
            low, high = (builder.call(narrower, half) for half in halves)
            builder.ret(vectors.shuffle(builder, low, high, range(lanes // 2)))
        narrower = function
    return llvm.parse_assembly(str(module))


def _check_self_contained(module: Any) -> None:
    for value in (*module.functions, *module.global_variables):
        is_supplied = value.name.startswith("llvm.") or value.name in _MEMORY_FUNCTIONS
        if value.name.startswith(program.DYNAMIC_GLOBALS):
            raise PluginError("a portable decoder may not read a global array of over a megabyte")
        if value.is_declaration and not is_supplied:
            raise PluginError(f"a portable decoder may not allocate, nor call {value.name}")
