"""Has Numba only link a step, which halves the wait for a first result.

Numba optimises each function that it compiles, and makes machine code of it. A step is inlined
into a kernel and optimised again there, so its own machine code would never run.
"""

from typing import Any

import llvmlite.binding
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _LinkedLibrary(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        """The kernel will."""

    def _finalize_final_module(self) -> None:
        """Keeps the code for callers. The engine gets only the variable that Numba will set."""
        self._finalized = True
        self._get_module_for_linking()
        code: Any = self._final_module  # type: ignore[has-type]
        names = [each.name for each in code.global_variables if "NumbaEnv" in each.name]
        variables = "\n".join(f'@"{name}" = common global i8* null' for name in names)
        self._final_module = llvmlite.binding.parse_assembly(variables)
        self._final_module.triple = code.triple
        self._final_module.data_layout = code.data_layout
        super()._finalize_final_module()


class StepCompiler(Compiler):
    """The `pipeline_class` of a function that is only linked."""

    def define_pipelines(self) -> Any:
        name = self.state.func_id.func_qualname
        self.state.library = _LinkedLibrary(self.state.targetctx.codegen(), name)
        return super().define_pipelines()
