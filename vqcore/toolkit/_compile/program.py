"""Links a kernel, its callees and its entry function into one self-contained program."""

import ctypes
import os
from typing import Any, NamedTuple

import llvmlite.binding as llvm
import numba
from numba.core.llvm_bindings import create_pass_builder

from . import entry, native, object_code, pipeline
from .entry import NeedsNumbaError
from .store import StoredCode

# This allocator replaces numba's runtime. Each block starts with numba's MemInfo structure: the
# reference count, a destructor and its argument, the address of the data, and the data's size.
_ALLOCATOR = """
%MemInfo = type {i64, ptr, ptr, ptr, i64}
declare ptr @malloc(i64)
declare void @free(ptr)

define ptr @NRT_MemInfo_alloc_aligned(i64 %size, i32 %alignment) {
  %align = zext i32 %alignment to i64
  %before = add i64 %align, 40
  %total = add i64 %before, %size
  %block = call ptr @malloc(i64 %total)
  %failed = icmp eq ptr %block, null
  br i1 %failed, label %done, label %fill
fill:
  %latest = getelementptr i8, ptr %block, i64 %before
  %address = ptrtoint ptr %latest to i64
  %excess = urem i64 %address, %align
  %back = sub i64 0, %excess
  %data = getelementptr i8, ptr %latest, i64 %back
  %start = insertvalue %MemInfo {i64 1, ptr @free, ptr null, ptr null, i64 0}, ptr %data, 3
  %record = insertvalue %MemInfo %start, i64 %size, 4
  store %MemInfo %record, ptr %block
  br label %done
done:
  ret ptr %block
}

define void @NRT_MemInfo_call_dtor(ptr %block) {
  call void @free(ptr %block)
  ret void
}
"""
# Prefixes of symbols that resolve in this process, but may not in a process without numba.
_NON_LIBC_PREFIXES = ("Py", "_", "NRT_", "numba")
# LLVM lowers these intrinsics to calls into compiler-rt or libgcc.
_RUNTIME_INTRINSICS = ("llvm.powi",)
# numba's prefix for globals that hold an address in the compiling process.
DYNAMIC_GLOBALS = "numba.dynamic.globals"


class KernelProgram(NamedTuple):
    """A variant of a kernel as LLVM IR, not yet optimised for any processor."""

    module: Any
    result_type: Any
    counts_references: bool

    @classmethod
    def of(cls, kernel: Any, args: tuple[Any, ...]) -> "KernelProgram":
        """Compile a kernel for arguments like these."""
        compiled = pipeline.compile_for(kernel, tuple(map(numba.typeof, args)))
        entry_module, result_type = entry.generate(compiled, args)
        module = pipeline.with_callees(compiled, entry_module)
        counts_references = any(each.name == "NRT_decref" for each in module.functions)
        if counts_references:
            allocator = llvm.parse_assembly(_ALLOCATOR)
            allocator.triple, allocator.data_layout = module.triple, module.data_layout
            module.link_in(allocator)
        return cls(module, result_type, counts_references)

    def code_for(self, target: str) -> StoredCode:
        """Optimise a copy for one processor, and return its object file."""
        module = object_code.retargeted(self.module, target)
        processor = object_code.target_machine(target)
        if self.counts_references:
            # As in numba, a first round prunes reference counting, so that loops can be vectorised.
            optimise(module, processor, final=False)
        # LLVM may drop a function or change its calling convention only if it is internal.
        for value in (*module.functions, *module.global_variables):
            visible = value.name.startswith((native.ENTRY, DYNAMIC_GLOBALS))
            if not value.is_declaration and not visible:
                value.linkage = llvm.Linkage.internal
        optimise(module, processor, final=True)
        _check_self_contained(module)
        return StoredCode(processor.emit_object(module), self.result_type)


def optimise(module: Any, processor: Any, final: bool) -> None:
    """Run LLVM's passes: all of them if `final`, and else those that prune reference counting."""
    config = numba.config
    builder = create_pass_builder(
        processor,
        opt=config.OPT if final else 0,
        loop_vectorize=final and config.LOOP_VECTORIZE,
        slp_vectorize=final and config.SLP_VECTORIZE,
    )
    passes = builder.getModulePassManager()
    if not final:
        passes.add_sroa_pass()
        passes.add_instruction_combine_pass()
        passes.add_simplify_cfg_pass()
        passes.add_refprune_pass()
    passes.run(module, builder)


def _check_self_contained(module: Any) -> None:
    c_library = ctypes.CDLL("ucrtbase" if os.name == "nt" else None)
    for value in (*module.functions, *module.global_variables):
        name = value.name
        if name.startswith(DYNAMIC_GLOBALS):
            raise NeedsNumbaError("it reads a global array of over a megabyte, or an address")
        if not value.is_declaration:
            continue
        if name.startswith("llvm."):
            available = not name.startswith(_RUNTIME_INTRINSICS)
        else:
            available = not name.startswith(_NON_LIBC_PREFIXES) and hasattr(c_library, name)
        if not available:
            raise NeedsNumbaError(f"it calls {name}")
