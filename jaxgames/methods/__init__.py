"""The step functions, one family a file."""

from .adaptive import AdaptiveExtragradient
from .adjusted import Consensus, Hamiltonian, RealSpectrumMomentum, Symplectic
from .anchored import AnchoredExtragradient
from .anderson import Anderson
from .chebyshev import Chebyshev
from .extragradient import Extragradient, PastExtragradient
from .gda import GDA
from .method import Method
from .momentum import Momentum
from .optimistic import Optimistic
from .proximal import ProximalPoint

__all__ = [
    "GDA",
    "AdaptiveExtragradient",
    "AnchoredExtragradient",
    "Anderson",
    "Chebyshev",
    "Consensus",
    "Extragradient",
    "Hamiltonian",
    "Method",
    "Momentum",
    "Optimistic",
    "PastExtragradient",
    "ProximalPoint",
    "RealSpectrumMomentum",
    "Symplectic",
]
