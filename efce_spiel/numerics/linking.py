"""Has Numba only link a step, which halves the wait for a first result.

Numba optimises each function that it compiles, and makes machine code of it. A step is inlined
into a kernel and optimised again there, and its own machine code never runs.

These classes are private to Numba. If one has changed, steps are compiled in the usual way.
"""

import contextlib
from typing import Any

_REPLACED = ("_optimize_final_module", "_finalize_final_module", "_get_module_for_linking")


def options_for_steps() -> dict[str, Any]:
    """Those of `numba.njit` that have a function only linked; none, if this Numba lacks a part."""
    try:
        import llvmlite.binding
        from numba.core.codegen import JITCodeLibrary
        from numba.core.compiler import Compiler
    except ImportError:
        return {}
    if not all(hasattr(JITCodeLibrary, name) for name in _REPLACED):
        return {}

    class LinkedLibrary(JITCodeLibrary):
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
        def define_pipelines(self) -> Any:
            with contextlib.suppress(AttributeError, TypeError):
                name = self.state.func_id.func_qualname
                self.state.library = LinkedLibrary(self.state.targetctx.codegen(), name)
            return super().define_pipelines()

    return {"pipeline_class": StepCompiler}
