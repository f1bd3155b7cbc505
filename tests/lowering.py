"""A check that a float32 function is fit for accelerators, without having one."""

import re

import jax

FORBIDDEN = {
    "eig": r"geev|\beig\b|_eig(\b|_)",
    "a host callback": r"callback|\b(in|out)feed\b|stablehlo\.(send|recv)",
    # A Python number passes through as a float64 scalar on its way to being converted.
    "float64": r"xf64>|stablehlo\.(?!constant|convert|while).*<f64>",
}


def assert_lowers(function, *args, highest_precision=False):
    """Lower for CUDA and TPU, with float64 available so that a stray one shows."""
    for platform in ("cuda", "tpu"):
        exported = jax.export.export(jax.jit(function), platforms=[platform])(*args)
        lines = exported.mlir_module().splitlines()
        text = "\n".join(re.sub(r"loc\(.*", "", line) for line in lines)
        for name, pattern in FORBIDDEN.items():
            found = re.search(f".*({pattern}).*", text)
            assert not found, f"{name} on {platform}: {found[0].strip()[:200]}"
        if highest_precision:
            for product in re.findall(r".*dot_general.*", text):
                assert "HIGHEST" in product, f"default precision: {product.strip()}"
