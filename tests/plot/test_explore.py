import sys

import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest

import jaxgames as jg
from jaxgames.plot._explore import Scene
from tests.grids.helpers import compilations
from tests.plot.reading import title


@pytest.mark.slow
def test_the_pictures_follow_every_slider_without_recompiling():
    with jax.enable_x64(False):
        with compilations() as first:
            controls, message, image = jg.plot.explore().children
        eta, beta, mu, L = controls.children
        pictures = [bytes(image.value)]
        with compilations() as later:
            for slider in (eta, beta, mu, L):
                slider.value += 9
                pictures.append(bytes(image.value))
    assert first
    assert later == []
    assert len(set(pictures)) == 5
    assert pictures[0].startswith(b"\x89PNG")
    assert not plt.get_fignums()

    L.value = 0
    assert "mu <= L" in message.value
    assert image.layout.visibility == "hidden"
    mu.value = 0
    assert (message.value, image.layout.visibility) == ("", "visible")


def test_the_three_pictures_agree_on_the_rate():
    scene = Scene(jg.Momentum, jg.regions.StronglyMonotone, 200, {})
    figure = scene.figure([scene.start(name) for name in scene.grid.dims])
    left, middle, right = figure.axes[:3]
    eta, beta = left.lines[-2].get_xdata()[0], left.lines[-1].get_ydata()[0]
    assert (eta, beta) == pytest.approx((0.05, -0.6), rel=0.01)
    assert "ρ = 0.9804" in title(middle)
    assert "λ = 1 ± 9.95i\nmeasured rate 0.9804" in title(right)


@pytest.mark.slow
def test_an_alternating_method_on_one_axis():
    view = jg.plot.explore(
        lambda step_size: jg.Momentum(step_size, -0.5, alternating=True),
        jg.regions.Bilinear,
        sigma_min=0.5,
        sigma_max=1,
    )
    (slider,), message, _ = view.children[0].children, *view.children[1:]
    with compilations() as later:
        slider.value += 20
    assert (later, message.value) == ([], "")


def test_bad_input(monkeypatch):
    with pytest.raises(TypeError, match="Did you mean 'momentum'"):
        jg.plot.explore(momentun=np.linspace(-1, 1))
    with pytest.raises(ValueError, match="nothing to move"):
        jg.plot.explore(jg.GDA(0.1), jg.regions.Disc(2, 1))
    with pytest.raises(ValueError, match="mu <= L"):
        jg.plot.explore(mu=5, L=1)
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    with pytest.raises(ImportError, match="'notebooks' extra"):
        jg.plot.explore()
