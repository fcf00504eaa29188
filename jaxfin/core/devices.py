"""What depends on the kind of device."""

import jax


def on_cpu() -> bool:
    return jax.default_backend() == "cpu"


def working_size() -> int:
    """How many numbers to have in flight: what a CPU's cache holds, or enough to fill a GPU."""
    return 2**20 if on_cpu() else 2**26
