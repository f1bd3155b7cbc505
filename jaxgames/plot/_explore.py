"""An interactive view for notebooks."""

import inspect
import io
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._checks import integer
from .._rates import rate_text
from .._settings import own_settings
from ..grids.axes import Grid
from ..grids.builders import route
from ..grids.sweep import sweep
from ..methods import Method, Momentum
from ..problems import quadratic
from ..regions import StronglyMonotone
from ..solving import Trajectory, trajectory
from . import _style as style
from ._phase import phase_diagram
from ._runs import paths
from ._spectrum import outline, spectrum

if TYPE_CHECKING:
    import ipywidgets

# For each usual parameter, its values and the one that its slider starts near.
_USUAL = {
    "step_size": (np.geomspace(1e-3, 1, 121), 0.05),
    "momentum": (np.arange(-50, 51) / 50, -0.6),
    "mu": (np.geomspace(0.1, 10, 41), 1.0),
    "L": (np.geomspace(1, 100, 41), 10.0),
}
# Fixed margins keep the pictures still, and a layout engine would double the time.
_MARGINS = {
    "left": 0.06,
    "right": 0.99,
    "bottom": 0.125,
    "top": 0.815,
    "wspace": 0.3,
    "width_ratios": (1.2, 1.2, 1),
}


@eqx.filter_jit
def _run_on_each(method: Method, eigenvalues: Any, steps: int) -> Trajectory:
    def run(z: Any) -> Trajectory:
        return trajectory(quadratic(z.real, z.imag, z.real), method, (1.0, 1.0), steps)

    return jax.vmap(run)(eigenvalues)


def _draw_slowest_run(ax: Axes, method: Method, target: Any, steps: int) -> None:
    """The path on the slowest of the 2-D games with an eigenvalue of the target."""
    eigenvalues = outline(target).ravel()
    runs = jax.device_get(_run_on_each(method, eigenvalues, steps))
    worst = np.nan_to_num(runs.rate, nan=np.inf).argmax()
    z, run = complex(eigenvalues[worst]), jax.tree.map(lambda x: x[worst], runs)
    paths(quadratic(z.real, z.imag, z.real), run, ax)
    style.title(
        ax,
        f"slowest game: λ = {style.number(z.real)} ± {style.number(abs(z.imag))}i\n"
        f"measured rate {rate_text(float(run.rate))} over {int(run.steps)} steps",
    )


class Scene:
    """The three pictures of `explore`, for any position of its sliders."""

    def __init__(
        self, method: Any, target: Any, steps: int, keywords: dict[str, Any]
    ) -> None:
        self._parts = {"method": method, "target": target}
        self._steps = integer("steps", minimum=1)(steps)
        builders = filter(callable, self._parts.values())
        named = [name for f in builders for name in inspect.signature(f).parameters]
        usual = {name: _USUAL[name][0] for name in _USUAL if name in named}
        keywords = usual | keywords
        self._builders = route(self._parts, keywords, ["steps"])
        self.grid = Grid(keywords)
        swept = [n for builder in self._builders for n in builder.names]
        real = [n for n in swept if n in self.grid.axes and self.is_real(n)]
        self._plane = list(dict.fromkeys(real))[:2]
        if not self._plane:
            raise ValueError(
                "explore has nothing to move. Give the method or the target as a class "
                "or a lambda, and a sequence of numbers for one of its parameters."
            )

    def is_real(self, name: str) -> bool:
        """Whether a slider moves over several numbers."""
        values = self.grid.axes[name]
        return values.dtype.kind in "iuf" and len(values) > 1

    def start(self, name: str) -> int:
        """The first position of a slider."""
        values = self.grid.axes[name]
        if not self.is_real(name):
            return 0
        if name in _USUAL and values.min() <= _USUAL[name][1] <= values.max():
            return int(abs(values - _USUAL[name][1]).argmin())
        return len(values) // 2

    def figure(self, position: list[int]) -> Figure:
        """The pictures, on a figure that pyplot does not know of or display."""
        values = self.grid.at(position)
        plane = {name: self.grid.axes[name] for name in self._plane}
        figure = Figure(figsize=(13, 4.35))
        figure.set_layout_engine("none")
        left, middle, right = figure.subplots(1, 3, gridspec_kw=_MARGINS)
        with own_settings(x64=True):
            method, target = (build(values) for build in self._builders)
            ds = sweep(*self._parts.values(), **values | plane)
            phase_diagram(ds, *self._plane, ax=left)
            spectrum(target, method, middle)
            _draw_slowest_run(right, method, target, self._steps)
        here = [values[name] for name in self._plane]
        for line, place in zip((left.axvline, left.axhline), here, strict=False):
            line(place, color=style.INK, linewidth=0.8, linestyle="--")
        for ax in (left, middle):
            if (legend := ax.get_legend()) is not None:
                legend.remove()
        return figure


def explore(
    method: Any = Momentum,
    target: Any = StronglyMonotone,
    *,
    steps: int = 200,
    **keywords: Any,
) -> "ipywidgets.VBox":
    """Sliders for a method and its target, over three pictures that follow them.

    The pictures are the phase diagram with the present setting marked, the target's
    spectrum under the method's convergence region, and the path on the slowest game
    `a (x² - y²) / 2 + b x y` whose eigenvalues `a ± b i` lie on the target's boundary.
    Only the first drawing compiles, unless a static option such as `alternating` moves.

    Args:
        method: A method, or a class or lambda that builds one, as in `sweep`.
        target: A region or linearisation, or a class or lambda that builds one.
        steps: The length of the path.
        **keywords: As in `sweep`: a scalar is held fixed, and a sequence gets a slider.
            The first two numeric sequences, the method's before the target's, span the
            phase diagram. `step_size`, `momentum`, `mu` and `L` have default ranges.

    Returns:
        A widget, which a notebook displays when it is the last line of a cell.

    Examples:
        >>> view = jg.plot.explore(jg.Optimistic, optimism=np.linspace(0, 2, 21))
    """
    try:
        import ipywidgets as widgets
    except ImportError as error:
        raise ImportError(
            "plot.explore needs ipywidgets. Install it, or the 'notebooks' extra."
        ) from error

    scene = Scene(method, target, steps, keywords)
    labels = {name: axis for name, (_, axis) in scene.grid.coordinates().items()}
    sliders = [
        widgets.SelectionSlider(
            options=[(style.number(value), i) for i, value in enumerate(labels[name])],
            value=scene.start(name),
            description=style.axis_label(name),
            continuous_update=False,
            style={"description_width": "7em"},
            layout={"width": "32em"},
        )
        for name in scene.grid.dims
    ]
    message = widgets.Label()
    image = widgets.Image(format="png", layout={"max_width": "100%"})

    def draw() -> None:
        picture = io.BytesIO()
        scene.figure([slider.value for slider in sliders]).savefig(
            picture, format="png", dpi=100
        )
        image.value = picture.getvalue()

    def follow(_: Any) -> None:
        try:
            draw()
        except ValueError as error:  # A position with no meaning, such as mu > L.
            message.value, image.layout.visibility = str(error), "hidden"
        else:
            message.value, image.layout.visibility = "", "visible"

    draw()
    for slider in sliders:
        slider.observe(follow, "value")
    controls = widgets.HBox(sliders, layout={"flex_flow": "row wrap"})
    return widgets.VBox([controls, message, image])
