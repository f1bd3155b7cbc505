"""Proofs of convergence on nonlinear games, found from a method's own step."""

from .answers import certify, verify
from .certificate import Certificate
from .classes import REGIONS as REGIONS
from .classes import game_class as game_class
from .grid import sweep_certificates
from .lemma import verify_shugart_lemma
from .prover import Prover as Prover

# The other names above serve the library's own packages.
__all__ = [
    "Certificate",
    "certify",
    "sweep_certificates",
    "verify",
    "verify_shugart_lemma",
]
