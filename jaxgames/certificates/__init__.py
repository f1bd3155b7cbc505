"""Proofs of convergence on nonlinear games, found from a method's own step."""

from .answers import certify, verify
from .certificate import Certificate
from .grid import sweep_certificates
from .lemma import verify_shugart_lemma

__all__ = [
    "Certificate",
    "certify",
    "sweep_certificates",
    "verify",
    "verify_shugart_lemma",
]
