"""Compiles a kernel and all that it calls as one program.

numba optimises every function and makes machine code of it, then does both again within each
caller. Here an inner kernel stays LLVM's intermediate code until an outer kernel takes it in,
which more than halves the wait on first use.
"""

import contextlib
import gc
import inspect
from collections.abc import Iterator
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.typed_passes import NopythonRewrites
from numba.core.untyped_passes import InlineClosureLikes

_NEWEST_TESTED = (0, 68)
_SLOW_PASSES = (InlineClosureLikes, NopythonRewrites)


class _Library(JITCodeLibrary):
    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout


class _InnerLibrary(_Library):
    """Code that is only ever linked into a caller's."""

    _shared_module: Any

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
        """`_OuterCompiler` does this later."""

    def _get_module_for_linking(self) -> Any:
        if self._shared_module is None:
            module, callees = self._final_module.clone(), self._callees({})
            # The others lend only what is already called, so they come last.
            for library in sorted(callees, key=lambda each: not isinstance(each, _InnerLibrary)):
                inner = isinstance(library, _InnerLibrary)
                lent = library._final_module if inner else library._get_module_for_linking()
                module.link_in(lent, preserve=True)
            _relink(module, llvm.Linkage.external, llvm.Linkage.linkonce_odr)
            self._shared_module = module
        return self._shared_module

    def _callees(self, found: dict[Any, None]) -> dict[Any, None]:
        for library in self._linking_libraries:
            if library not in found:
                found[library] = None
                if isinstance(library, _InnerLibrary):
                    library._callees(found)
        return found


class _OuterLibrary(_Library):
    def _optimize_final_module(self) -> None:
        # LLVM may change how a function is called, or drop it, only if nothing outside can see it.
        _relink(self._final_module, llvm.Linkage.linkonce_odr, llvm.Linkage.internal)
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


def _relink(module: Any, old: Any, new: Any) -> None:
    for function in module.functions:
        if function.linkage == old and not function.is_declaration:
            function.linkage = new


class _Compiler(Compiler):
    def define_pipelines(self) -> Any:
        """numba's passes, less two slow ones that serve array expressions and local functions."""
        managers = super().define_pipelines()
        constants = self.state.func_id.code.co_consts
        if not self.state.flags.nrt and not any(map(inspect.iscode, constants)):
            for manager in managers:
                manager.passes = [each for each in manager.passes if each[0] not in _SLOW_PASSES]
                manager.finalize()
        return managers


class _InnerCompiler(_Compiler):
    """The pipeline of a kernel that only other kernels call."""

    def compile_extra(self, func: Any) -> Any:
        """Compile `func` as far as LLVM's intermediate code."""
        self.state.library = _InnerLibrary(self.state.targetctx.codegen(), func.__qualname__)
        # What earlier kernels left is still young, so this is quick, and its memory is used again.
        gc.collect(0)
        compiled = super().compile_extra(func)
        compiled.fndesc.typemap = compiled.fndesc.calltypes = None
        return compiled._replace(type_annotation=None, metadata={}, call_helper=None)


class _OuterCompiler(_Compiler):
    """The pipeline of a kernel that Python calls."""

    def compile_extra(self, func: Any) -> Any:
        """Compile `func` and its callees to machine code."""
        codegen = self.state.targetctx.codegen()
        # numba's two rounds of optimising are what rids loops of reference counts.
        if not self.state.flags.nrt:
            self.state.library = _OuterLibrary(codegen, func.__qualname__)
            self.state.library.enable_object_caching()
        compiled = super().compile_extra(func)
        for environment in compiled._find_referenced_environments():
            codegen.set_env(environment.env_name, environment)
        return compiled


def pipeline(inner: bool) -> Any:
    """The compiler for a kernel. It is numba's own, slower one where ours has not been tested."""
    if numba.version_info.short > _NEWEST_TESTED:
        return Compiler
    return _InnerCompiler if inner else _OuterCompiler


@contextlib.contextmanager
def collector_paused() -> Iterator[None]:
    """The compiler makes millions of objects that stay alive, which Python would keep scanning."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()
