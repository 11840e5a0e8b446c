"""Compile a function for an H100 on a machine that has none, and read its kernels and memory.

Nothing is run, so this gives counts and bytes, and never times.
"""

import os
import re
import shutil
import sys
from collections import Counter
from collections.abc import Callable
from importlib.metadata import version
from importlib.util import find_spec
from typing import Any

import jax
import jax.numpy as jnp
from jax.experimental import topologies
from jax.stages import Compiled

from sovjax.numerics.platform import compiling_for

# What XLA would ask of the card, in the text form of its `GpuTargetConfigProto`.
_TARGET = """
platform_name: "CUDA"
device_description_str: "NVIDIA H100 80GB HBM3"
runtime_version { major: 13 }
dnn_version_info { major: 9 minor: 12 }
gpu_device_info {
  cuda_compute_capability { major: 9 }
  core_count: 132
  fpus_per_core: 128
  clock_rate_ghz: 1.98
  threads_per_warp: 32
  threads_per_block_limit: 1024
  threads_per_core_limit: 2048
  registers_per_block_limit: 65536
  registers_per_core_limit: 65536
  shared_memory_per_block: 49152
  shared_memory_per_block_optin: 232448
  shared_memory_per_core: 233472
  block_dim_limit_x: 2147483647
  block_dim_limit_y: 65535
  block_dim_limit_z: 65535
  l2_cache_size: 52428800
  device_memory_size: 85000000000
  memory_bandwidth: 3352320000000
}
"""
_KERNELS = ("fusion", "custom-call", "copy", "sort")
_NAME = r"%[\w.-]+"


def use_compiler_only() -> None:
    """Let the CUDA plugin load without a GPU, or exit with what to install.

    Call it before JAX computes anything.
    """
    plugins = ("jax_cuda13_plugin", "jax_cuda12_plugin")
    if not any(map(find_spec, plugins)):
        jaxlib = version("jaxlib")
        sys.exit(
            "Compiling for an H100 needs JAX's CUDA plugin, though no GPU. Install it with\n"
            f"    pip install --no-deps --target DIR jax-cuda13-plugin=={jaxlib} "
            f"jax-cuda13-pjrt=={jaxlib}\nand put DIR on PYTHONPATH."
        )
    if not shutil.which("ptxas"):
        sys.exit(
            "Compiling for an H100 needs NVIDIA's assembler, ptxas. Install it with\n"
            "    pip install --no-deps --target DIR nvidia-cuda-nvcc\n"
            "and put DIR/nvidia/cu13/bin on PATH."
        )
    os.environ["JAX_SKIP_CUDA_CONSTRAINTS_CHECK"] = "1"
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_enable_x64", True)


def compile_for_h100(function: Callable[..., Any], *arguments: Any) -> Compiled:
    """Compile `function` for the shapes of the `arguments`, after `use_compiler_only`."""
    topology = topologies.get_topology_desc("h100", "cuda", target_config=_TARGET, topology="1x1x1")
    sharding = jax.sharding.SingleDeviceSharding(topology.devices[0])
    shapes = jax.tree.map(
        lambda x: jax.ShapeDtypeStruct(jnp.shape(x), jnp.result_type(x), sharding=sharding),
        arguments,
    )
    # Autotuning would time kernels on the card. Without it, Triton finds no tiling for a very tall
    # matrix product, so cuBLAS takes the products.
    options = {"xla_gpu_autotune_level": 0, "xla_gpu_enable_triton_gemm": False}
    with compiling_for("gpu"):
        return jax.jit(function).lower(*shapes).compile(options)


def device_bytes(program: Compiled) -> int:
    """Return the memory that a program needs for its arguments, working space and results."""
    used = program.memory_analysis()
    return used.argument_size_in_bytes + used.temp_size_in_bytes + used.output_size_in_bytes


def count_launches(hlo: str, rounds: int) -> Counter[str]:
    """Return the kernels that one call launches, by the computation that holds them.

    Args:
        hlo: The compiled program's `as_text()`.
        rounds: How many rounds to count for a loop of unknown length. A conditional counts as its
            longest branch.
    """
    bodies = dict(re.findall(rf"^(?:ENTRY )?({_NAME}) \(.*\{{\n((?:.*\n)*?)\}}", hlo, re.M))

    def called(line: str, *keys: str) -> list[Counter[str]]:
        values = re.findall(rf"\b(?:{'|'.join(keys)})=(\{{[^}}]*|{_NAME})", line)
        return [count(name) for name in re.findall(_NAME, " ".join(values))]

    def count(computation: str) -> Counter[str]:
        launches: Counter[str] = Counter()
        for line in bodies[computation].splitlines():
            if " while(" in line:
                known = re.search(r'"known_trip_count":\{"n":"(\d+)"', line)
                # The host counts the rounds of a loop of known length, with no kernel to test it.
                parts = called(line, "body") if known else called(line, "body", "condition")
                trips = int(known[1]) if known else rounds
                for part in parts:
                    launches.update({name: trips * number for name, number in part.items()})
            elif " conditional(" in line:
                keys = "branch_computations", "true_computation", "false_computation"
                launches += max(called(line, *keys), key=Counter.total)
            elif " call(" in line:
                launches += called(line, "to_apply")[0]
            elif any(f" {kind}(" in line for kind in _KERNELS):
                launches[computation] += 1
        return launches

    return count(re.findall(rf"^ENTRY ({_NAME})", hlo, re.M)[0])
