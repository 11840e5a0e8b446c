"""XLA's settings, for a process that sovjax owns. They must be made before JAX computes."""

import os
from importlib.metadata import version


def favour_compile_time() -> None:
    """Compile up to five times faster and run at under half the speed, for work that runs once."""
    flags = ["--xla_backend_optimization_level=0"]
    if version("jaxlib").startswith("0.10."):  # later ones abort on this flag
        flags.append("--xla_cpu_use_fusion_emitters=false")
    # The user's flags come last, and so prevail.
    os.environ["XLA_FLAGS"] = " ".join([*flags, os.environ.get("XLA_FLAGS", "")]).strip()


if __name__ == "__main__":
    favour_compile_time()
    print(os.environ["XLA_FLAGS"])
