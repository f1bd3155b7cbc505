"""Strict settings for every test: float64, and no implicit promotion."""

import os
from importlib.metadata import version

# Set before NumPy loads. The BLAS threads of parallel workers would compete.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

# The tests spend most of their time compiling, which these flags halve. An unknown flag
# aborts XLA, hence the version. Set XLA_FLAGS, even to nothing, to test without them.
if version("jaxlib").startswith("0.10."):
    os.environ.setdefault(
        "XLA_FLAGS",
        "--xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1",
    )

import jax

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_numpy_dtype_promotion", "strict")
