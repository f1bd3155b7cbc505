"""Training with `jaxgames.optax`. Run one as `python -m examples.NAME`."""
