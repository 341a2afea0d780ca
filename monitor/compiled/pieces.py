"""How Numba compiles a function that only other compiled functions call.

Left to itself, Numba would optimise such a piece and make machine code of it, and do so again in each caller, at
every depth. Here a piece stays as LLVM's intermediate code, and that work is done once, for the whole kernel.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _IntermediateCode(JITCodeLibrary):  # type: ignore[misc]
    """Code that can be linked into a caller, but cannot run by itself."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class PieceCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        self.state.flags.no_compile = True
        self.state.library = _IntermediateCode(self.state.targetctx.codegen(), function.__qualname__)
        compiled = super().compile_extra(function)
        # Callers look a function up by its entry point. A piece has none, so any unique built-in method stands in.
        entry_point = object().__sizeof__
        compiled.target_context.insert_user_function(entry_point, compiled.fndesc, [compiled.library])
        return compiled._replace(entry_point=entry_point)
