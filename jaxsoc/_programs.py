"""Traced programs on disk, so that a later process need not trace them again.

JAX's cache spares the compiler its work, but finds a program only after Python has traced it, which
takes seconds. Here a program is found by what went into it: the package's source, JAX's settings,
and the structure and shapes of the arguments. Their numbers play no part.
"""

import functools
import hashlib
import io
import pickle
import types
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import jax

from jaxsoc._files import replacing
from jaxsoc._source import CODE
from jaxsoc.errors import InputError

F = TypeVar("F", bound=Callable[..., Any])

# `CODE` changes with the functions and classes of these packages, or they never change.
_KNOWN = {"jaxsoc", "jax", "jaxlib", "equinox", "numpy", "builtins", "datetime", "functools"}
_folder: Path | None = None


def store_in(folder: Path | None) -> None:
    """Keep programs in `folder` from now on, or nowhere."""
    global _folder
    _folder = folder


class _KnownCodeOnly(pickle.Pickler):
    """Refuses a user's function or class, which may change while its name stays the same."""

    def reducer_override(self, value: Any) -> Any:
        is_code = isinstance(value, type | types.FunctionType)
        if is_code and str(value.__module__).partition(".")[0] not in _KNOWN:
            raise pickle.PicklingError(f"{value!r} is not part of jaxsoc")
        return NotImplemented


def _file_for(*sources: Any) -> Path | None:
    """Return where the program from these `sources` is kept, or None if it cannot be."""
    if _folder is None or jax.default_backend() != "cpu" or jax.config.values["jax_disable_jit"]:
        return None
    pickler = _KnownCodeOnly(key := io.BytesIO())
    pickler.fast = True  # The bytes then do not depend on which objects are one and the same.
    settings = sorted(jax.config.values.items()), jax.sharding.get_abstract_mesh()
    try:
        pickler.dump((CODE, repr(settings), sources))
    except Exception:  # Whatever a user's objects raise when they are pickled.
        return None
    return _folder / hashlib.sha256(key.getvalue()).hexdigest()


def _export(function: Callable[..., Any], structure: Any, shapes: list[Any]) -> bytes:
    """Trace a function of flat lists, and pack it with a result that has numbers for its arrays."""
    results = []

    def program(*leaves: Any) -> list[Any]:
        flat, result = jax.tree.flatten(function(*jax.tree.unflatten(structure, leaves)))
        results.append(jax.tree.unflatten(result, range(len(flat))))
        return flat

    exported = jax.export.export(jax.jit(program))(*shapes).serialize()
    return zlib.compress(pickle.dumps((exported, results[0])), 1)  # This adds a checksum.


def stored(function: Callable[..., Any], *like: Any, **static: Any) -> Callable[..., Any]:
    """Return `function` with its `static` keywords, for arguments that are shaped `like` these.

    Call the result under `jit`. It has no derivative. `function` must read nothing that can change
    but its arguments.
    """
    bound = functools.partial(function, **static)
    leaves, structure = jax.tree.flatten(like)
    shapes = [
        jax.ShapeDtypeStruct(a.shape, a.dtype, weak_type=a.weak_type)
        for a in map(jax.typeof, leaves)
    ]
    name = function.__module__, function.__qualname__
    if (file := _file_for(name, static, structure, repr(shapes))) is None:
        return bound
    try:
        contents = zlib.decompress(file.read_bytes())
    except (OSError, zlib.error):
        contents = zlib.decompress(packed := _export(bound, structure, shapes))
        # A folder that cannot be written to costs time, and nothing else.
        with suppress(InputError), replacing(file, is_cache=True) as stream:
            stream.write(packed)
    exported, sample = pickle.loads(contents)
    program, result = jax.export.deserialize(exported), jax.tree.structure(sample)
    return lambda *arguments: jax.tree.unflatten(result, program.call(*jax.tree.leaves(arguments)))


def stored_jit(*static_names: str) -> Callable[[F], F]:
    """Return `jax.jit` for a function whose program is `stored`, unless JAX is transforming it.

    The arguments with the `static_names` must be given by keyword, and the others by position.
    """

    def decorate(function: F) -> F:
        @functools.wraps(function)
        def from_disk(*arguments: Any, **static: Any) -> Any:
            return stored(function, *arguments, **static)(*arguments)

        traced, loaded = (jax.jit(f, static_argnames=static_names) for f in (function, from_disk))

        @functools.wraps(function)
        def call(*arguments: Any, **static: Any) -> Any:
            leaves = jax.tree.leaves(arguments)
            is_traced = any(isinstance(leaf, jax.core.Tracer) for leaf in leaves)
            return (traced if is_traced else loaded)(*arguments, **static)

        return cast(F, call)

    return decorate
