"""numba's compiler, with a cache that is safe on a cluster.

`cache=True` fails at import when install and home are read-only, and misses changes to helpers
in other files. So the cache folder is chosen here, and named after all the kernels' sources.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn, ParamSpec, Protocol, TypeVar, cast

import llvmlite
import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.serialize import dumps
from numba.extending import overload

from radioeff.errors import InputError
from radioeff.progress import explain_wait

Function = TypeVar("Function", bound=Callable[..., Any])
Arguments = ParamSpec("Arguments")

# Kernels allocate nothing, so they can do without reference counts in their inner loops.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_VERSIONS = (numba.__version__, llvmlite.__version__, np.__version__, sys.version)
_DIGEST_BYTES = hashlib.sha256().digest_size


class _FilePerVariant:
    """Stores each compiled variant of a function in a file that is named after its types and its CPU.

    numba numbers the variants through an index that it does not lock, so two processes can give one number to
    different code. Here there is no index. A file begins with a hash of the rest, so damaged code is never loaded.
    """

    def __init__(self, folder: Path, name: str) -> None:
        self._folder, self._name = folder, name

    def _path(self, key: object) -> Path:
        return self._folder / f"{self._name}-{hashlib.sha256(repr((key, _VERSIONS)).encode()).hexdigest()[:24]}"

    def load(self, key: object) -> Any:
        """Return a variant, or None if its file is missing, unreadable or damaged."""
        try:
            content = self._path(key).read_bytes()
        except OSError:
            return None
        digest, pickled = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
        return pickle.loads(pickled) if digest == hashlib.sha256(pickled).digest() else None

    def save(self, key: object, compiled: Any) -> None:
        """Write a variant under a temporary name and then rename it, so that no reader sees half a file."""
        pickled = dumps(compiled)
        with tempfile.TemporaryDirectory(dir=self._folder) as drafts:
            draft = Path(drafts, "draft")
            draft.write_bytes(hashlib.sha256(pickled).digest() + pickled)
            draft.replace(self._path(key))


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """A cache for which a full disk or a damaged file costs a compilation, and does not end the run."""

    def __init__(self, function: Callable[..., Any], folder: Path) -> None:
        super().__init__(function)
        self._cache_file = _FilePerVariant(folder, f"{function.__module__}.{function.__name__}")

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the cached code, or None.

        numba's own method would first set up the whole compiler and its memory manager, which is slow. Kernels need
        neither, since they allocate nothing.
        """
        compiled = self._load_overload(signature, context)
        if compiled is None:
            _announce_compiling()
        return compiled

    def save_overload(self, *arguments: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(*arguments)


@functools.cache
def _announce_compiling() -> None:
    explain_wait("Compiling the kernels for this computer. Later runs will reuse them.")


class _HelperCode(JITCodeLibrary):  # type: ignore[misc]
    """The code of a function that is only ever inlined into kernels, and is optimised there.

    numba would optimise each helper, with all that it calls, and make machine code for it. Helpers nest six deep, so
    that would be most of the time of compiling.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_specific(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # makes the copy that callers inline
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"  # LLVM makes no machine code for these
        super()._finalize_specific()


class _KernelCode(JITCodeLibrary):  # type: ignore[misc]
    """The code of a kernel. The wrapper that unpacks its arguments is long, and not worth optimising."""

    def add_ir_module(self, module: Any) -> None:
        if module.name == "wrapper":
            for function in module.functions:
                if not function.is_declaration:
                    function.attributes.add("noinline")
                    function.attributes.add("optnone")
        super().add_ir_module(module)


class _Compiler(Compiler):  # type: ignore[misc]
    """numba's compiler, with these two kinds of code as its output."""

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        code = _HelperCode if self.state.flags.forceinline else _KernelCode
        self.state.library = code(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


_HELPER_OPTIONS = {"forceinline": True, "no_cpython_wrapper": True, "pipeline_class": _Compiler, **_OPTIONS}


@functools.cache
def cache_folder() -> Path | None:
    """Return a folder in the first usable of NUMBA_CACHE_DIR, the user's cache and a private temporary folder."""
    package = Path(__file__).parents[2]  # the model's constants are compiled in too
    sources = b"".join(
        path.read_bytes() for layer in ("engine", "model") for path in sorted((package / layer).rglob("*.py"))
    )
    roots: list[Callable[[], Path]] = [
        lambda: Path(os.environ["NUMBA_CACHE_DIR"]) / "radioeff",
        lambda: Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "radioeff",
        lambda: Path(tempfile.gettempdir()) / f"radioeff-{os.getuid()}",
    ]
    for make_root in roots:
        with contextlib.suppress(KeyError, OSError, RuntimeError):
            root = make_root()
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The cache holds machine code: never load it from a folder that someone else made.
            if root.lstat().st_uid == os.getuid():
                folder = root / hashlib.sha256(sources).hexdigest()[:16]
                folder.mkdir(exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                return folder
    return None


def _refuse_without_compiler(*_: Any, **__: Any) -> NoReturn:
    raise InputError(
        "NUMBA_DISABLE_JIT switches numba's compiler off, and radioeff's kernels cannot run as plain Python. "
        "Run `unset NUMBA_DISABLE_JIT`, or remove disable_jit from .numba_config.yaml, and repeat the command."
    )


def kernel(function: Function) -> Function:
    """Compile a function that Python calls: on one thread, without the GIL, cached."""
    if numba.config.DISABLE_JIT:  # Commands that call no kernel still work.
        return cast(Function, _refuse_without_compiler)
    dispatcher = numba.njit(pipeline_class=_Compiler, **_OPTIONS)(function)
    if folder := cache_folder():
        users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            with contextlib.suppress(RuntimeError):
                dispatcher._cache = _ForgivingCache(function, folder)
        finally:
            numba.config.CACHE_DIR = users_folder
    return cast(Function, dispatcher)


def inlined(function: Function) -> Function:
    """Compile a helper that only kernels call."""
    helper = numba.njit(**_HELPER_OPTIONS)(function)
    if not numba.config.DISABLE_JIT:
        # numba would compile the helper anew for each constant that it is called with, such as a counter's first 0.
        for_types = helper.get_call_template
        helper.get_call_template = lambda kinds, keywords: for_types(tuple(map(numba.types.unliteral, kinds)), keywords)
    return cast(Function, helper)


class Dispatching(Protocol[Arguments]):
    """The type of a function that `by_record` has decorated."""

    def __call__(self, *arguments: Arguments.args, **keywords: Arguments.kwargs) -> Any: ...

    def register(self, record: type) -> Callable[[Function], Function]: ...


def by_record(declaration: Callable[Arguments, Any]) -> Dispatching[Arguments]:
    """Make a function choose its implementation by the named-tuple class of its first argument.

    This is `functools.singledispatch` for compiled code. Add implementations with `@function.register(Class)`. The
    choice is made during compilation, so it costs nothing at run time.
    """
    implementations: dict[type, Callable[..., Any]] = {}

    @overload(declaration, jit_options=_HELPER_OPTIONS, strict=False)  # type: ignore[untyped-decorator]
    def choose(record: Any, *_: Any) -> Callable[..., Any]:
        return implementations[record.instance_class]

    declaration.register = lambda record: functools.partial(implementations.setdefault, record)  # type: ignore[attr-defined]
    return cast(Dispatching[Arguments], declaration)
