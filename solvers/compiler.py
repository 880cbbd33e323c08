"""How numba compiles kernels: once for all processes, into a cache that may fail, and without work that is lost."""

import pickle
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numba
from filelock import FileLock, Timeout
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import register_jitable

from cellwright.solvers.clock import CLOCK
from cellwright.solvers.kernel_cache import cache_folder

# `_HelperLibrary` leans on numba's internals, so it is used only with the versions that it was tested with.
_TESTED_VERSIONS = ("0.68.",)


def compiled_kernel(function: Callable[..., Any]) -> Any:
    """The function as numba's dispatcher, which compiles it or loads it when it is first called."""
    dispatcher: Any = numba.njit(nogil=True, no_cfunc_wrapper=True)(function)  # type: ignore[call-overload]
    if folder := cache_folder():
        dispatcher._cache = _KernelCache(function, folder)
        compile_or_load = dispatcher.compile

        def in_turn(signature: Any) -> Any:
            with global_compiler_lock, _turn(folder / f"{function.__module__}.{function.__name__}.lock"):
                return compile_or_load(signature)

        dispatcher.compile = in_turn
    return dispatcher


def register_helper(function: Callable[..., Any], **options: bool) -> None:
    """Let kernels call the function. It stays a plain one for Python."""
    compiler = _HelperCompiler if numba.__version__.startswith(_TESTED_VERSIONS) else Compiler
    register_jitable(_nrt=False, error_model="numpy", pipeline_class=compiler, **options)(function)


@contextmanager
def _turn(file: Path) -> Iterator[None]:
    """Wait for any other process that is compiling the same kernel. Without the lock, both merely compile it."""
    with ExitStack() as held:
        with suppress(OSError, NotImplementedError):
            try:
                held.enter_context(FileLock(file, timeout=0))
            except Timeout:
                CLOCK.pause()
                try:
                    held.enter_context(FileLock(file))
                finally:
                    CLOCK.resume()
        yield


class _Compiling(event.Listener):
    def on_start(self, _: object) -> None:
        CLOCK.announce()
        CLOCK.pause()

    def on_end(self, _: object) -> None:
        CLOCK.resume()


event.register("numba:compile", _Compiling())


class _KernelCache(FunctionCache):
    """A full disk or a damaged file costs a compilation, and not the run."""

    def __init__(self, function: Callable[..., Any], folder: Path) -> None:
        config: Any = numba.config
        callers, config.CACHE_DIR = config.CACHE_DIR, str(folder)
        try:
            super().__init__(function)
        finally:
            config.CACHE_DIR = callers

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except (OSError, EOFError, pickle.UnpicklingError):
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            # numba writes its index before the code, so a kill in between could leave it naming an older version's.
            if not self._cache_file._load_index():
                for outdated in Path(self.cache_path).glob(f"{self._impl.filename_base}.*.nbc"):
                    outdated.unlink()
            super().save_overload(sig, data)


class _HelperLibrary(JITCodeLibrary):
    """A helper's code, which only kernels call. Each kernel links it in, optimises it and makes machine code of it.

    numba would also do all that for the helper alone, and again for each helper that calls it.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        # numba goes on to set the helper's environment variable, so that one alone must exist in memory.
        variables = (str(variable) for variable in self._final_module.global_variables if "NumbaEnv" in variable.name)
        module = str(self._codegen._create_empty_module(self.name)) + "\n".join(variables)
        self._codegen._add_module(llvm.parse_assembly(module))
        self._codegen._engine.finalize_object()
        self._finalized = True


class _HelperCompiler(Compiler):
    def compile_extra(self, func: Any) -> Any:
        self.state.library = _HelperLibrary(self.state.targetctx.codegen(), func.__qualname__)
        return super().compile_extra(func)
