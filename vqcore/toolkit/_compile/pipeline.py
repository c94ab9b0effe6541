"""Compiles a kernel and all of its callees to one module of LLVM IR.

numba normally optimises each function and generates its machine code, repeats both steps inside
every caller, and targets only the host processor. Here the functions stay unoptimised until
`program` has linked them all, which more than halves the compile time. This module uses numba's
private API.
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

from . import numba_jit

# These passes handle local functions and array expressions.
_SLOW_PASSES = (InlineClosureLikes, NopythonRewrites)


def dispatcher(kernel: Any) -> Any:
    """Return the numba dispatcher that compiles a kernel with this pipeline."""
    if "pipeline" not in kernel.dispatchers:
        options = {**numba_jit.options(kernel.flags), "nopython": True, "no_cpython_wrapper": True}
        kernel.dispatchers["pipeline"] = _LinkOnlyDispatcher(
            kernel.py_func, {}, options, _IRCompiler
        )
    return kernel.dispatchers["pipeline"]


def compile_for(kernel: Any, argument_types: tuple[Any, ...]) -> Any:
    """Compile a kernel for these types, and return numba's record of the result."""
    dispatcher(kernel).compile(argument_types)
    return dispatcher(kernel).overloads[argument_types]


def with_callees(compiled: Any, caller: Any) -> Any:
    """Link the module `caller` with the compiled kernel that it calls, and with all callees."""
    library = _UnoptimisedLibrary(compiled.target_context.codegen(), caller.name)
    library.add_ir_module(caller)
    library.add_linking_library(compiled.library)
    return library.linked()


class _LinkOnlyDispatcher(CPUDispatcher):
    """A dispatcher whose overloads have no machine code, and so are hidden from Python calls."""

    def add_overload(self, cres: Any) -> None:
        self.overloads[tuple(cres.signature.args)] = cres

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Specialise a callee for literal arguments only if it does not compile without that."""
        non_literal = tuple(numba.types.unliteral(arg) for arg in args)
        if non_literal != tuple(args):
            with contextlib.suppress(TypingError):
                return super().get_call_template(non_literal, kws)
        return super().get_call_template(args, kws)


class _UnoptimisedLibrary(JITCodeLibrary):
    """A library of LLVM IR that is never compiled alone, only linked into a caller."""

    _shared_module: Any

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout

    def add_ir_module(self, ir_module: Any) -> None:
        # By default LLVM inlines nearly all calls, and takes three times as long for little gain.
        for function in ir_module.functions:
            if (
                function.blocks
                and not function.linkage
                and "alwaysinline" not in function.attributes
            ):
                function.attributes.add("noinline")
        super().add_ir_module(ir_module)

    def finalize(self) -> None:
        # In older versions of numba, libraries have no `_reload_init`.
        for library in self._linking_libraries if hasattr(self, "_reload_init") else ():
            self._reload_init.update(library._reload_init)
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        """Stand in for the code generator, on which numba calls only `set_env`."""
        return self

    def set_env(self, name: str, environment: Any) -> None:
        """Do nothing: a kernel that needs an environment is left to numba's own JIT."""

    def linked(self) -> Any:
        """Return a new module that holds this library's code and all of its callees."""
        module = self._final_module.clone()
        # numba's own libraries supply only functions that are already referenced, so they go last.
        for library in sorted(
            self._callees({}), key=lambda each: not isinstance(each, _UnoptimisedLibrary)
        ):
            is_ours = isinstance(library, _UnoptimisedLibrary)
            callee_module = library._final_module if is_ours else library._get_module_for_linking()
            module.link_in(callee_module, preserve=True)
        return module

    def _get_module_for_linking(self) -> Any:
        """Return the module that numba links into one of its own functions that calls a kernel."""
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
                if isinstance(library, _UnoptimisedLibrary):
                    library._callees(found)
        return found


class _IRCompiler(Compiler):
    def define_pipelines(self) -> Any:
        """Return numba's passes, without two slow ones where the kernel cannot need them."""
        managers = super().define_pipelines()
        constants = self.state.func_id.code.co_consts
        if not self.state.flags.nrt and not any(map(inspect.iscode, constants)):
            for manager in managers:
                manager.passes = [each for each in manager.passes if each[0] not in _SLOW_PASSES]
                manager.finalize()
        return managers

    def compile_extra(self, func: Any) -> Any:
        """Compile `func` to LLVM IR."""
        self.state.library = _UnoptimisedLibrary(self.state.targetctx.codegen(), func.__qualname__)
        # The garbage of earlier kernels is in the youngest generation, which is quick to collect.
        gc.collect(0)
        compiled = super().compile_extra(func)
        compiled.fndesc.typemap = compiled.fndesc.calltypes = None
        return compiled._replace(type_annotation=None, metadata={}, call_helper=None)
