"""Keep compiled code between runs: compiling takes seconds, and running it milliseconds."""

import os
import warnings
from pathlib import Path

import jax

from calibration import traces


def compile_sooner() -> None:
    """In this version, XLA's older code generator takes half the time, and its code is as quick."""
    if jax.__version__.startswith("0.10."):
        flags = os.environ.get("XLA_FLAGS", "")
        os.environ["XLA_FLAGS"] = f"--xla_cpu_use_fusion_emitters=false {flags}"


def use_compilation_cache() -> None:
    """Use JAX's cache, in the user's cache folder unless `JAX_COMPILATION_CACHE_DIR` says where.

    A cache that cannot be read or written only costs time.
    """
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    try:
        home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
        default = (Path(home) if home else Path.home() / ".cache") / "jaxfin"
        folder = Path(os.environ.get("JAX_COMPILATION_CACHE_DIR") or default).absolute()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        jax.config.update("jax_enable_compilation_cache", False)
        return
    traces.folder = folder
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)
