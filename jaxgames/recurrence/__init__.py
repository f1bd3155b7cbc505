"""One reading of a step, for radii, sweeps, tuning and certificates alike.

    state⁺ = A state + B answers        answer_k = oracle_k(C_k state + D_k answers)

`read` traces a method on an unknown game (`program`), runs the trace on exact
expressions (`interpreter`), follows the clock until it repeats (`clock`), and checks
that what is left is linear (`steady`). `modes` turns the result into polynomials.
"""

from .expressions import Atom, Expression
from .modes import Family, Polynomial, System, characteristic, denominators, systems
from .operations import Evaluation, rational
from .oracles import Irregular, Unreadable, UsesEntries
from .queries import Query, answer
from .reading import (
    Examined,
    Reading,
    evaluation,
    is_built_in,
    kind_of_every_step,
    read,
)
from .stages import Kind, Recurrence, Stage, slot
from .steady import MOST_STARTUP_STEPS, Steady

__all__ = [
    "MOST_STARTUP_STEPS",
    "Atom",
    "Evaluation",
    "Examined",
    "Expression",
    "Family",
    "Irregular",
    "Kind",
    "Polynomial",
    "Query",
    "Reading",
    "Recurrence",
    "Stage",
    "Steady",
    "System",
    "Unreadable",
    "UsesEntries",
    "answer",
    "characteristic",
    "denominators",
    "evaluation",
    "is_built_in",
    "kind_of_every_step",
    "rational",
    "read",
    "slot",
    "systems",
]
