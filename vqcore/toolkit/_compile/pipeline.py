"""Compiles a kernel and all that it calls to one module of LLVM's intermediate code.

numba optimises every function and makes machine code of it, then does both again within each
caller, and only for this very processor. Here kernels stay unoptimised until `program` takes them
all in, which more than halves the wait. It uses private parts of numba.
"""

import contextlib
import gc
import inspect
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.errors import TypingError
from numba.core.registry import CPUDispatcher
from numba.core.typed_passes import NopythonRewrites
from numba.core.untyped_passes import InlineClosureLikes

from . import plain

_SLOW_PASSES = (InlineClosureLikes, NopythonRewrites)


def dispatcher(kernel: Any) -> Any:
    """Return the object through which numba compiles a kernel in this way."""
    if "pipeline" not in kernel.dispatchers:
        options = {**plain.options(kernel.flags), "nopython": True, "no_cpython_wrapper": True}
        kernel.dispatchers["pipeline"] = _Dispatcher(kernel.py_func, {}, options, _Compiler)
    return kernel.dispatchers["pipeline"]


def compile_for(kernel: Any, argument_types: tuple[Any, ...]) -> Any:
    """Compile a kernel for these types, and return numba's record of the result."""
    dispatcher(kernel).compile(argument_types)
    return dispatcher(kernel).overloads[argument_types]


def with_callees(compiled: Any, caller: Any) -> Any:
    """Link a module that calls a compiled kernel with that kernel and all that it calls."""
    library = _Library(compiled.target_context.codegen(), caller.name)
    library.add_ir_module(caller)
    library.add_linking_library(compiled.library)
    return library.linked()


class _Dispatcher(CPUDispatcher):
    """It has no machine code of its own, so Python's calls must never find a compiled one."""

    def add_overload(self, cres: Any) -> None:
        self.overloads[tuple(cres.signature.args)] = cres

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Compile a callee anew for each constant passed, as numba would, only if it must be."""
        general = tuple(numba.types.unliteral(arg) for arg in args)
        if general != tuple(args):
            with contextlib.suppress(TypingError):
                return super().get_call_template(general, kws)
        return super().get_call_template(args, kws)


class _Library(JITCodeLibrary):
    """Code that is only ever linked into a caller's."""

    _shared_module: Any

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout

    def add_ir_module(self, ir_module: Any) -> None:
        # Left to choose, LLVM inlines nearly all, and takes three times as long for little gain.
        for function in ir_module.functions:
            if (
                function.blocks
                and not function.linkage
                and "alwaysinline" not in function.attributes
            ):
                function.attributes.add("noinline")
        super().add_ir_module(ir_module)

    def finalize(self) -> None:
        # Older versions of numba keep this elsewhere.
        for library in self._linking_libraries if hasattr(self, "_reload_init") else ():
            self._reload_init.update(library._reload_init)
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        """numba asks for it only to call `set_env`, which needs machine code."""
        return self

    def set_env(self, name: str, environment: Any) -> None:
        """Do nothing: a kernel that needs an environment is left to numba's own JIT."""

    def linked(self) -> Any:
        """Return a new module of this code and all that it calls."""
        module = self._final_module.clone()
        # The others lend only what is already called, so they come last.
        for library in sorted(self._callees({}), key=lambda each: not isinstance(each, _Library)):
            ours = isinstance(library, _Library)
            lent = library._final_module if ours else library._get_module_for_linking()
            module.link_in(lent, preserve=True)
        return module

    def _get_module_for_linking(self) -> Any:
        """Serve a function of numba's own that calls a kernel."""
        if self._shared_module is None:
            self._shared_module = self.linked()
            for function in self._shared_module.functions:
                if function.linkage == llvm.Linkage.external and not function.is_declaration:
                    function.linkage = llvm.Linkage.linkonce_odr
        return self._shared_module

    def _callees(self, found: dict[Any, None]) -> dict[Any, None]:
        for library in self._linking_libraries:
            if library not in found:
                found[library] = None
                if isinstance(library, _Library):
                    library._callees(found)
        return found


class _Compiler(Compiler):
    def define_pipelines(self) -> Any:
        """Return numba's passes, less two slow ones for array expressions and local functions."""
        managers = super().define_pipelines()
        constants = self.state.func_id.code.co_consts
        if not self.state.flags.nrt and not any(map(inspect.iscode, constants)):
            for manager in managers:
                manager.passes = [each for each in manager.passes if each[0] not in _SLOW_PASSES]
                manager.finalize()
        return managers

    def compile_extra(self, func: Any) -> Any:
        """Compile `func` as far as LLVM's intermediate code."""
        self.state.library = _Library(self.state.targetctx.codegen(), func.__qualname__)
        # What earlier kernels left is still young, so this is quick, and its memory is used again.
        gc.collect(0)
        compiled = super().compile_extra(func)
        compiled.fndesc.typemap = compiled.fndesc.calltypes = None
        return compiled._replace(type_annotation=None, metadata={}, call_helper=None)
