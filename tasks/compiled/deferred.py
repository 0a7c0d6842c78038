"""Leaves a step as LLVM's intermediate code, until a function that Python calls is compiled.

Numba would optimize each step and make machine code of it, together with all the steps that it
calls. The innermost ones would be compiled ten times over, which doubles the first compile.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _UnfinishedLibrary(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class StepCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        context = self.state.targetctx
        self.state.flags.no_compile = True
        self.state.library = _UnfinishedLibrary(context.codegen(), function.__qualname__)
        result = super().compile_extra(function)
        # Callers find a step by its entry point, which may be any built-in method of its own.
        entry_point = object().__sizeof__
        context.insert_user_function(entry_point, result.fndesc, [result.library])
        return result._replace(entry_point=entry_point)
