"""numba pipelines that do less, so that the first run starts sooner.

numba optimises each function together with all that it calls, and makes machine code of it. In a
deep call tree that is done many times over, and only the root's code ever runs. So a subroutine
stops at LLVM's intermediate code, and the root links and optimises each of them once.
"""

from types import SimpleNamespace
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

# These serve what kernels do without: `with`, `raise`, closures, literals and array expressions.
_NEEDLESS_PASSES = frozenset(
    {
        "WithLifting",
        "InlineClosureLikes",
        "RewriteSemanticConstants",
        "RewriteDynamicRaises",
        "MakeFunctionToJitFunction",
        "InlineInlinables",
        "FindLiterallyCalls",
        "LiteralUnroll",
        "LiteralPropagationSubPipelinePass",
        "InlineOverloads",
        "NopythonRewrites",
    }
)


class _RootLibrary(JITCodeLibrary):
    def finalize(self) -> None:
        callees = list(dict.fromkeys(self._linking_libraries))
        for callee in callees:
            if isinstance(callee, _Library):
                callees += dict.fromkeys(c for c in callee._linking_libraries if c not in callees)
        self._linking_libraries: list[Any] = callees
        super().finalize()


class Lean(Compiler):
    """For a kernel."""

    _library: type[JITCodeLibrary] = _RootLibrary

    def compile_extra(self, func: Any) -> Any:
        self.state.library = self._library(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(func)

    def define_pipelines(self) -> Any:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [p for p in pipeline.passes if p[0].__name__ not in _NEEDLESS_PASSES]
        # Otherwise numba checks its own work after every pass.
        pipeline._ENFORCING = False
        return [pipeline]


class _Library(JITCodeLibrary):
    @property
    def codegen(self) -> Any:
        # With no machine code, there is no place to note the function's Python environment in.
        return SimpleNamespace(set_env=lambda name, environment: None)

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    def finalize(self) -> None:
        self._finalized = True


class _InlinedLibrary(_Library):
    def add_ir_module(self, ir_module: Any) -> None:
        for function in ir_module.functions:
            if not function.is_declaration:
                function.attributes.add("alwaysinline")
        super().add_ir_module(ir_module)


class LinkOnly(Lean):
    """For a subroutine."""

    _library = _Library


class LinkOnlyInlined(LinkOnly):
    """With numba's `forceinline`, a callee would be compiled again for each kind of caller."""

    _library = _InlinedLibrary
