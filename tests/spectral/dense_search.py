"""Worst cases by grids and zooming, on matrices and regions written out in NumPy."""

import itertools

import numpy as np

from jaxgames import regions

_NEAR = np.geomspace(1e-10, 1e-2, 25)
_ALONG = np.unique(np.r_[np.linspace(0, 1, 301), _NEAR, 1 - _NEAR])
_ACROSS = np.unique(np.r_[np.linspace(0, 1, 9), 1e-4, 0.02])


def _line(start, end):
    return lambda t: start + (end - start) * t + 0j


def _arc(center, radius, first, last):
    return lambda t: center + radius * np.exp(1j * (first + (last - first) * t))


def borders(r):
    """The curves that bound a set of eigenvalues."""
    if isinstance(r, regions.Interval):
        return [_line(r.mu, r.L)]
    if isinstance(r, regions.Bilinear):
        return [_line(1j * r.sigma_min, 1j * r.sigma_max)]
    if isinstance(r, regions.Cross):
        middle = (r.mu + r.L) / 2
        return [_line(r.mu, r.L), _line(middle, middle + 1j * r.height)]
    if isinstance(r, regions.Disc):
        return [_arc(r.center, r.radius, 0, np.pi)]
    if isinstance(r, regions.Ellipse):
        turn = _arc(0, 1, 0, np.pi)
        x, y = r.real_axis, r.imag_axis
        return [lambda t: r.center + x * turn(t).real + 1j * y * turn(t).imag]
    if isinstance(r, regions.Polygon):
        return list(map(_line, r.vertices, np.roll(r.vertices, 1)))
    if isinstance(r, regions.WeakMinty):
        angle = np.arcsin(r.rho * r.L)
        inner = _arc(-0.5 / r.rho, 0.5 / r.rho, 0, 2 * angle)
        return [inner, _arc(0, r.L, 0, np.pi / 2 + angle)]
    if isinstance(r, regions.Cocoercive):
        top = r.mu + 1j * np.sqrt(r.mu * (r.L - r.mu))
        return [_line(r.mu, top), _arc(r.L / 2, r.L / 2, 0, np.angle(top - r.L / 2))]
    top = r.mu + 1j * np.sqrt(r.L**2 - r.mu**2)
    return [_line(r.mu, top), _arc(0, r.L, 0, np.angle(top))]


def _plane(value):
    return value.real, value.imag, value.real


def _quadratics(r):
    """The games of a convex-concave class, on the unit cube."""
    own = regions.player_constants(r)

    def game(u, v, share):
        a = own.mu_x + u * (own.L_x - own.mu_x)
        c = own.mu_y + v * (own.L_y - own.mu_y)
        room = np.maximum(r.L - np.maximum(a, c), 0) * (r.L + np.minimum(a, c))
        return a, share * np.sqrt(np.minimum(room, own.L_xy**2)), c

    return game


def charts(region, *, filled):
    """Pairs of a map from a unit box to plane games, and the grid on each axis."""
    if not isinstance(region, regions.ConvexConcave):
        found = [(lambda t, f=f: _plane(f(t)), [_ALONG]) for f in borders(region)]
        for f in borders(region) if filled else ():
            inside = lambda t, s, f=f: (f(t).real, s * f(t).imag, f(t).real)  # noqa: E731
            found.append((inside, [_ALONG[::8], _ACROSS]))
        return found
    game = _quadratics(region)
    found = [(game, [_ACROSS] * 3), (lambda t: game(t, t, 1), [_ALONG])]
    for end, share in itertools.product((0, 1), repeat=2):
        found.append((lambda t, x=end, s=share: game(t, x, s), [_ALONG]))
        found.append((lambda t, x=end, s=share: game(x, t, s), [_ALONG]))
    return [*found, (lambda t: game(0, 0, t), [_ALONG])]


def worst(roots, region, *, filled=False):
    """The largest modulus among `roots(a, b, c)`, and whether that root is double."""
    best = (0.0, False)
    for game, axes in charts(region, filled=filled):
        for _ in range(5):
            grid = np.meshgrid(*axes, indexing="ij")
            values = roots(*np.broadcast_arrays(*game(*grid)))
            moduli = abs(values).max(axis=-1)
            place = np.unravel_index(moduli.argmax(), moduli.shape)
            gaps = np.sort(abs(values[place] - max(values[place], key=abs)))
            best = max(best, (moduli[place], len(gaps) > 1 and gaps[1] < 1e-4))
            axes = [
                np.linspace(
                    x[max(i - 1, 0)], x[min(i + 1, len(x) - 1)], 21 // len(axes)
                )
                for x, i in zip(axes, place, strict=True)
            ]
    return best
