"""The command line's compilation cache, in the user's cache folder."""

import tempfile
import warnings

import jax
import platformdirs

_MOST_BYTES = 2**28


def keep_compiled_programs() -> None:
    """Turn JAX's cache on for this process, unless the user has set it up or off.

    The cache only saves time, so a folder that cannot be written is passed over.
    """
    settings = jax.config.values
    if (
        settings["jax_compilation_cache_dir"] is not None
        or not settings["jax_enable_compilation_cache"]
    ):
        return
    try:
        folder = platformdirs.user_cache_path("jaxgames", appauthor=False) / "compiled"
        # It holds code that will be run, so nobody else may write to it.
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        return
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_compilation_cache_max_size", _MOST_BYTES)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation")
