import jax
import pytest


@pytest.fixture(autouse=True)
def quick_compilation(request):
    """Quick tests are tiny: optimising their code takes longer than running it."""
    before = jax.config.read("jax_disable_most_optimizations")
    quick = request.node.get_closest_marker("slow") is None
    jax.config.update("jax_disable_most_optimizations", quick)
    yield
    jax.config.update("jax_disable_most_optimizations", before)


@pytest.fixture
def standard_promotion():
    """Optax's Adam and MultiSteps mix floats and counts, which strict mode refuses."""
    with jax.numpy_dtype_promotion("standard"):
        yield
