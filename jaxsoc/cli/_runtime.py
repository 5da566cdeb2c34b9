"""The global JAX settings of the command line. The library itself changes none."""

import os
from contextlib import suppress

import jax

from jaxsoc._files import cache_folder


def configure_jax() -> None:
    """Switch to float64, and keep compiled programs between runs."""
    jax.config.update("jax_enable_x64", True)
    if "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    folder = cache_folder() / "compiled"
    with suppress(OSError):  # A read-only home costs compile time, nothing else.
        folder.mkdir(parents=True, exist_ok=True)
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)
