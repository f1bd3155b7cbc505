import jax
import pytest


@pytest.fixture(autouse=True)
def quick_compilation():
    """The problems are tiny, so optimising their code takes longer than running it."""
    before = jax.config.read("jax_disable_most_optimizations")
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", before)


@pytest.fixture
def standard_promotion():
    """Optax's Adam and MultiSteps mix floats and counts, which strict mode refuses."""
    with jax.numpy_dtype_promotion("standard"):
        yield
