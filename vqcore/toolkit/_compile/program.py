"""Makes one self-contained program of a kernel, all that it calls, and its entry."""

import ctypes
from typing import Any, NamedTuple

import llvmlite.binding as llvm
import numba
from numba.core.llvm_bindings import create_pass_builder

from . import cpu, entry, machine, native, pipeline
from .entry import NeedsNumbaError
from .store import StoredCode

# In place of numba's runtime. A block starts with numba's record of it: the count of references,
# a destructor and its argument, the address of the data, and its size.
_ALLOCATOR = """
%Record = type {i64, ptr, ptr, ptr, i64}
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
  %start = insertvalue %Record {i64 1, ptr null, ptr null, ptr null, i64 0}, ptr %data, 3
  %record = insertvalue %Record %start, i64 %size, 4
  store %Record %record, ptr %block
  br label %done
done:
  ret ptr %block
}

define void @NRT_MemInfo_call_dtor(ptr %block) {
  call void @free(ptr %block)
  ret void
}
"""
# Names that this process knows, but that one without numba may not.
_NOT_OF_THE_C_LIBRARY = ("Py", "_", "NRT_", "numba")
# LLVM turns these into calls of a compiler's own runtime.
_NEED_A_RUNTIME = ("llvm.powi",)
_ADDRESSES_OF_THIS_PROCESS = "numba.dynamic.globals"


class Program(NamedTuple):
    """A variant of a kernel as intermediate code, not yet optimised for any processor."""

    module: Any
    result: Any
    counts_references: bool

    @classmethod
    def of(cls, kernel: Any, given: tuple[Any, ...]) -> "Program":
        """Compile a kernel for arguments like these."""
        compiled = pipeline.compile_for(kernel, tuple(map(numba.typeof, given)))
        way_in, result = entry.generate(compiled, given)
        module = pipeline.with_callees(compiled, way_in)
        counts_references = any(each.name == "NRT_decref" for each in module.functions)
        if counts_references:
            allocator = llvm.parse_assembly(_ALLOCATOR)
            allocator.triple, allocator.data_layout = module.triple, module.data_layout
            module.link_in(allocator)
        return cls(module, result, counts_references)

    def code_for(self, target: str) -> StoredCode:
        """Optimise a copy for one processor, and return its object file."""
        module, processor = self.module.clone(), machine.target_machine(*cpu.processor_of(target))
        if self.counts_references:
            # As in numba, a first round rids loops of the counts, so that the second can vectorise.
            _optimise(module, processor, last_round=False)
        # LLVM may change how a function is called, or drop it, only if nothing outside can see it.
        for value in (*module.functions, *module.global_variables):
            visible = value.name.startswith((native.ENTRY, _ADDRESSES_OF_THIS_PROCESS))
            if not value.is_declaration and not visible:
                value.linkage = llvm.Linkage.internal
        _optimise(module, processor, last_round=True)
        _check_self_contained(module)
        return StoredCode(processor.emit_object(module), self.result)


def _optimise(module: Any, processor: Any, last_round: bool) -> None:
    config = numba.config
    builder = create_pass_builder(
        processor,
        opt=config.OPT if last_round else 0,
        loop_vectorize=last_round and config.LOOP_VECTORIZE,
        slp_vectorize=last_round and config.SLP_VECTORIZE,
    )
    passes = builder.getModulePassManager()
    if not last_round:
        passes.add_sroa_pass()
        passes.add_instruction_combine_pass()
        passes.add_simplify_cfg_pass()
        passes.add_refprune_pass()
    passes.run(module, builder)


def _check_self_contained(module: Any) -> None:
    c_library = ctypes.CDLL(None)
    for value in (*module.functions, *module.global_variables):
        name = value.name
        if name.startswith(_ADDRESSES_OF_THIS_PROCESS):
            raise NeedsNumbaError("it reads a global array of over a megabyte, or an address")
        if not value.is_declaration:
            continue
        if name.startswith("llvm."):
            available = not name.startswith(_NEED_A_RUNTIME)
        else:
            available = not name.startswith(_NOT_OF_THE_C_LIBRARY) and hasattr(c_library, name)
        if not available:
            raise NeedsNumbaError(f"it calls {name}")
