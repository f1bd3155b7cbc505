"""What `diagnose` returns, and how it reads."""

import dataclasses
import math
import textwrap
from typing import Literal, NamedTuple

import numpy as np

_SLOWEST_GROWTH = 1e-5


class Finding(NamedTuple):
    """The figures of one batch; see `Diagnosis`."""

    headroom: float
    rotation: float
    negative_curvature: float
    growth: float
    is_limited_by_rotation: bool
    shallow_headroom: float
    """The headroom from three quarters of the products."""
    softness: float
    """The headroom for a 20-fold gradient over that for a 5-fold one."""
    shrinkage: float


@dataclasses.dataclass(frozen=True, repr=False)
class Diagnosis:
    """The dynamics of training at one point; print it for advice.

    Each number is the median over the batches.

    Attributes:
        headroom: The factor by which all learning rates can rise before stiff or
            rotating modes blow up. Below 1, they are blowing up now.
        limited_by: Which of those comes first: `"stiffness"` or `"rotation"`.
        rotation: The share of the gradient's change that turns it, from 0 in the
            minimisation of one loss to 1 in a bilinear game.
        growth: The factor by which the least damped mode grows in a step, at the
            present rates. It is 1 if none grows.
        negative_curvature: The most negative curvature, as a share of the strongest
            mode. It is left out of `headroom` and `growth`: networks always have some,
            and soon move on from it.
        spread: The least and greatest value of each of these numbers, by name.
        caveats: Why `headroom` may be off by more than a factor of 2, if it may.
        advice: What to change.
    """

    headroom: float
    limited_by: Literal["stiffness", "rotation"]
    rotation: float
    growth: float
    negative_curvature: float
    spread: dict[str, tuple[float, float]]
    caveats: tuple[str, ...]
    advice: tuple[str, ...]

    @property
    def reliable(self) -> bool:
        """Whether there are no `caveats`."""
        return not self.caveats

    def __repr__(self) -> str:
        def figure(name: str, form: str) -> str:
            low, high = (form.format(x) for x in self.spread[name])
            value = form.format(getattr(self, name))
            spread = "" if low == high else f" ({low} to {high})"
            return f"{name.replace('_', ' '):<20}{value}{spread}"

        sentences = [*self.advice, *(f"Not reliable: {x}" for x in self.caveats)]
        return "\n".join(
            [
                f"{figure('headroom', '{:.3g}×')}, limited by {self.limited_by}",
                figure("rotation", "{:.0%}"),
                figure("negative_curvature", "{:.0%}"),
                *(textwrap.fill(sentence, 88) for sentence in sentences),
            ]
        )


def summary(
    findings: list[Finding], momentum: float, looks_ahead: bool, remarks: list[str]
) -> Diagnosis:
    """The batches together. `remarks` are caveats that are known already."""
    columns = dict(zip(Finding._fields, np.array(findings, float).T, strict=True))
    middle = Finding._make(float(np.median(x)) for x in columns.values())
    names = "headroom", "rotation", "growth", "negative_curvature"
    spread = {x: (float(columns[x].min()), float(columns[x].max())) for x in names}
    middle = middle._replace(is_limited_by_rotation=middle.is_limited_by_rotation > 0.5)
    return Diagnosis(
        middle.headroom,
        "rotation" if middle.is_limited_by_rotation else "stiffness",
        middle.rotation,
        middle.growth,
        middle.negative_curvature,
        spread,
        (*remarks, *_caveats(middle, *spread["headroom"])),
        tuple(_advice(middle, momentum, looks_ahead)),
    )


def _caveats(found: Finding, least: float, most: float) -> list[str]:
    if math.isinf(found.headroom):
        return ["no stiff or rotating mode was found, so something else is the limit."]
    depths = sorted([found.headroom, found.shallow_headroom])
    tests = {
        "the batches disagree. Give more of them, or larger ones.": most > 2 * least,
        "the limiting mode is not resolved. Raise products.": (
            depths[1] > 1.5 * depths[0]
        ),
        "the growth sets in gradually, so there is no sharp limit.": found.softness > 2,
        f"clipping shrinks the step to {found.shrinkage:.0%} of its length, and the "
        "headroom is that without it.": found.shrinkage < 0.5,
        "negative curvature is the strongest mode, so the point will soon be "
        "another.": found.negative_curvature > 0.9,
    }
    return [text for text, holds in tests.items() if holds]


def _advice(found: Finding, momentum: float, looks_ahead: bool) -> list[str]:
    remedies = []
    if momentum > 0.05:
        remedies.append(f"lower the momentum (b1) from {momentum:.2g} to 0")
    if not looks_ahead:
        remedies.append("wrap the optimiser in jaxgames.optax.extragradient")
    remedy = f"To damp it, {' and '.join(remedies) or 'lower the learning rates'}."
    advice = []
    grows = found.growth > 1 + _SLOWEST_GROWTH
    is_cycling = found.rotation > 0.5 and (grows or bool(remedies))
    if is_cycling:
        steps = math.log(2) / math.log(max(found.growth, 1 + _SLOWEST_GROWTH))
        growth = f", and a cycle doubles in {steps:,.0f} steps" if grows else ""
        advice.append(f"The players circle each other{growth}. {remedy}")
    if found.headroom < 1.2:
        advice.append(
            "The learning rates are at their limit or past it. Multiply them by "
            f"{found.headroom / 2:.2g}."
        )
    elif not is_cycling and 3 < found.headroom < math.inf:
        advice.append(
            f"The learning rates can rise by up to {found.headroom / 2:.2g}×, at the "
            "price of more noise."
        )
    elif not is_cycling:
        advice.append("Keep the learning rates.")
    if is_cycling or math.isinf(found.headroom):
        return advice
    if not found.is_limited_by_rotation:
        advice.append("Looking ahead would not add headroom.")
    elif remedies:
        advice.append(f"At higher rates a rotating mode grows first. {remedy}")
    return advice
