"""Families of two-dimensional earths, under a line of 180 m.

Each draws its sizes and contrasts from ``u(low, high)``, and returns the fields of an
``earths.Earth`` that follow its name.
"""

import numpy as np

LENGTH = 180.0


def _sides(u, least=0.7, most=1.3):
    """log₁₀ resistivities above and below, either of which may be the higher."""
    top = u(1.5, 2.5)
    return top, top + np.sign(u(-1, 1)) * u(least, most)


def _two_layers(u, boundary):
    top, bottom = _sides(u)

    def log10(x, depth):
        return np.where(depth < boundary(x), top, bottom)

    return "sharp", log10, boundary, 10 ** ((top + bottom) / 2)


def _field(u, across, down, waves=60):
    """A smooth random function of unit variance, with these correlation lengths."""
    angle, phase = u(0, 2 * np.pi, (2, waves))
    number = np.sqrt(-2 * np.log(u(0, 1, waves)))
    kx, kz = number * np.cos(angle) / across, number * np.sin(angle) / down
    return lambda x, depth: (
        sum(np.cos(a * x + b * depth + c) for a, b, c in zip(kx, kz, phase, strict=True))
        * np.sqrt(2 / waves)
    )


def _inside(u, *ranges):
    """Whether points lie in a tilted ellipse."""
    radius = _radius(u, *ranges)
    return lambda x, d: radius(x, d) < 1


def _radius(u, x_range, depth_range, half_width, half_height):
    """The distance from the middle of a tilted ellipse, which is 1 on its rim."""
    x0, d0, a, b = u(*x_range), u(*depth_range), u(*half_width), u(*half_height)
    cos, sin = np.cos(tilt := u(-0.3, 0.3)), np.sin(tilt)
    return lambda x, d: np.hypot(
        ((x - x0) * cos + (d - d0) * sin) / a, ((d - d0) * cos - (x - x0) * sin) / b
    )


def dipping(u):
    ends = (u(3, 6), u(18, 25))[:: 1 if u(0, 1) < 0.5 else -1]
    return _two_layers(u, lambda x: np.interp(x, (0, LENGTH), ends))


def valley(u):
    rim, floor, middle, width = u(3, 6), u(10, 16), u(70, 110), u(22, 35)
    return _two_layers(u, lambda x: rim + floor * np.exp(-(((x - middle) / width) ** 2)))


def faulted(u):
    high, low, where, run = u(4, 8), u(14, 21), u(70, 110), u(4, 12)
    return _two_layers(u, lambda x: np.interp(x, (where, where + run), (high, low)))


def thin_layer(u):
    (host, layer), depth0, thickness, slope = _sides(u), u(6, 9), u(3, 5), u(-0.03, 0.03)

    def top(x):
        return depth0 + slope * _along(x)

    def log10(x, depth):
        return np.where((depth > top(x)) & (depth < top(x) + thickness), layer, host)

    return "sharp", log10, top, 10 ** ((host + layer) / 2)


def dyke(u):
    (host, rock), where, width, cover = _sides(u), u(70, 110), u(10, 16), u(1.5, 4)
    lean = np.sign(u(-1, 1)) * u(0.6, 1.4)
    return "sharp", lambda x, d: np.where(
        (abs(x - where - lean * d) < width / 2) & (d > cover), rock, host
    )


def bodies(u):
    host, low, high = u(1.8, 2.3), u(0.7, 1.1), u(0.7, 1.1)
    first = _inside(u, (50, 65), (9, 13), (12, 20), (4, 6))
    second = _inside(u, (115, 130), (8, 12), (8, 14), (4, 6))
    return "sharp", lambda x, d: host - low * first(x, d) + high * second(x, d)


def weathered(u):
    (top, bottom), scale, wave = _sides(u, 1.0, 1.5), u(10, 16), _field(u, 50, np.inf)
    return (
        "graded",
        lambda x, d: bottom + (top - bottom) * np.exp(-d / (scale * np.exp(0.25 * wave(x, d)))),
    )


def plume(u):
    (host, core), x0, d0, a, b = _sides(u), u(70, 110), u(8, 14), u(25, 40), u(7, 10)
    return (
        "graded",
        lambda x, d: host + (core - host) * np.exp(-(((x - x0) / a) ** 2) - ((d - d0) / b) ** 2),
    )


def patchy(u):
    mean, field = u(1.8, 2.3), _field(u, u(14, 22), u(5, 8))
    return "graded", lambda x, d: mean + 0.3 * field(x, d)


def patchy_cover(u):
    """Uneven soil on a sharp, rolling bedrock."""
    top, step, field = u(1.5, 2), u(1.0, 1.3), _field(u, 15, 5)
    mean, wave = u(10, 15), _field(u, 35, np.inf)

    def boundary(x):
        return mean * np.exp(0.25 * wave(x, 0.0))

    def log10(x, depth):
        return np.where(depth < boundary(x), top + 0.15 * field(x, depth), top + step)

    return "mixed", log10, boundary, 10 ** (top + step / 2)


def lens_in_gradient(u):
    """A sharp lens in ground that changes steadily with depth."""
    (top, bottom), lens = _sides(u, 0.8, 1.1), _inside(u, (70, 110), (7, 11), (15, 25), (3, 5))
    contrast = np.sign(bottom - top) * u(0.8, 1.1)
    return "mixed", lambda x, d: top + (bottom - top) * np.tanh(d / 25) + contrast * lens(x, d)


def _along(x):
    """The distance from the middle of the line, which grows no further beyond its ends."""
    return np.clip(x, 0, LENGTH) - LENGTH / 2


def _three_layers(values, first, second):
    top, middle, bottom = values
    return "sharp", lambda x, d: np.select([d < first(x), d < second(x)], [top, middle], bottom)


def sandwich(u):
    """Three layers, of which the middle one is the most or the least resistive."""
    (top, middle), depth, thickness, slope = _sides(u), u(4, 8), u(6, 13), u(-0.04, 0.04)
    return _three_layers(
        (top, middle, middle + np.sign(top - middle) * u(0.6, 1.5)),
        lambda x: depth + slope * _along(x),
        lambda x: depth + thickness - slope * _along(x) / 2,
    )


def stairs(u):
    """Three layers whose resistivity only rises or falls, much as in a weathering profile."""
    (top, middle), depth, thickness, slope = _sides(u, 0.5, 0.8), u(4, 7), u(8, 16), u(-0.03, 0.03)
    return _three_layers(
        (top, middle, middle + np.sign(middle - top) * u(0.5, 0.9)),
        lambda x: depth + slope * _along(x),
        lambda x: depth + thickness,
    )


def contact(u):
    (left, right), depth, where, lean, cover = _sides(u), u(2, 5), u(70, 110), u(-1, 1), u(1.3, 2.7)
    return "sharp", lambda x, d: np.select([d < depth, x < where + lean * d], [cover, left], right)


def blocks(u):
    host = u(1.8, 2.3)
    both = [
        (u(*middle), u(9, 20), u(3, 8), u(5, 12), sign * u(0.6, 1.1))
        for middle, sign in (((45, 65), -1), ((110, 135), 1))
    ]
    return (
        "sharp",
        lambda x, d: (
            host
            + sum(c * ((abs(x - x0) < a) & (d > top) & (d < top + b)) for x0, a, top, b, c in both)
        ),
    )


def cave(u):
    (cover, rock), depth = _sides(u, 0.6, 0.9), u(3, 6)
    inside = _inside(u, (70, 110), (12, 16), (10, 18), (4, 6))
    contrast = np.sign(u(-1, 1)) * u(0.8, 1.2)
    return "sharp", lambda x, d: np.where(d < depth, cover, rock + contrast * inside(x, d))


def thick_layer(u):
    """A layer of little contrast, whose data are much like those of a thin one."""
    (host, layer), depth, thickness, slope = _sides(u, 0.4, 0.6), u(5, 8), u(9, 14), u(-0.03, 0.03)
    return _three_layers(
        (host, layer, host),
        lambda x: depth + slope * _along(x),
        lambda x: depth + thickness + slope * _along(x),
    )


def ramp(u):
    (top, bottom), scale, slope = _sides(u, 0.8, 1.4), u(25, 50), u(-0.04, 0.04)
    return "graded", lambda x, d: top + (bottom - top) * np.tanh(d / (scale + slope * _along(x)))


def transition(u):
    """Two layers that merge over some 20 m."""
    (top, bottom), depth, width = _sides(u, 0.9, 1.4), u(8, 14), u(7, 11)
    wave = _field(u, 45, np.inf)
    return (
        "graded",
        lambda x, d: (
            top + (bottom - top) * (1 + np.tanh((d - depth * np.exp(0.2 * wave(x, d))) / width)) / 2
        ),
    )


def blurred(u):
    """Two bodies whose rims fade over a third of their radius."""
    host, first = u(1.8, 2.3), _radius(u, (50, 70), (9, 14), (14, 24), (5, 8))
    second, contrasts = _radius(u, (115, 130), (8, 13), (12, 18), (5, 8)), u(0.6, 1.1, 2) * [-1, 1]
    width = u(0.35, 0.6)
    return (
        "graded",
        lambda x, d: (
            host
            + sum(
                c * (1 + np.tanh((1 - radius(x, d)) / width)) / 2
                for c, radius in zip(contrasts, (first, second), strict=True)
            )
        ),
    )


def lateral(u):
    """A change along the line, over some 60 m."""
    (left, right), where, width, lean = _sides(u), u(70, 110), u(20, 40), u(-1.5, 1.5)
    return (
        "graded",
        lambda x, d: left + (right - left) * (1 + np.tanh((x - where - lean * d) / width)) / 2,
    )


def blobs(u):
    host = u(1.8, 2.3)
    parts = [(u(-0.9, 0.9), _radius(u, (25, 155), (2, 16), (12, 28), (5, 10))) for _ in range(4)]
    return "graded", lambda x, d: host + sum(c * np.exp(-(r(x, d) ** 2)) for c, r in parts)


def broad(u):
    mean, size, field = u(1.8, 2.3), u(0.25, 0.5), _field(u, u(30, 60), u(10, 20))
    return "graded", lambda x, d: mean + size * field(x, d)


def tiles(u):
    """Seven uniform units with straight boundaries."""
    places, values = np.c_[u(10, 170, 7), u(0, 25, 7)], 1.3 + 0.25 * np.argsort(u(0, 1, 7))
    return "sharp", lambda x, d: values[
        np.argmin([np.hypot(x - x0, 3 * (d - d0)) for x0, d0 in places], axis=0)
    ]


def rolling(u):
    mean, wave = u(6, 13), _field(u, u(14, 25), np.inf)
    return _two_layers(u, lambda x: mean * np.exp(0.35 * wave(x, 0.0)))


def ball(u):
    (host, body), inside = _sides(u), _inside(u, (70, 110), (10, 14), (7, 12), (6, 8))
    return "sharp", lambda x, d: np.where(inside(x, d), body, host)


def graded_cover(u):
    """Soil that changes steadily with depth, on a sharp bedrock."""
    (top, base), mean, wave, step = (
        _sides(u, 0.5, 0.9),
        u(11, 17),
        _field(u, 40, np.inf),
        u(0.8, 1.2),
    )
    rock = base - np.sign(base - top) * step
    return "mixed", lambda x, d: np.where(
        d < mean * np.exp(0.2 * wave(x, 0.0)), top + (base - top) * d / mean, rock
    )


FAMILIES = (
    *(dipping, valley, faulted, thin_layer, dyke, bodies),
    *(weathered, plume, patchy),
    *(patchy_cover, lens_in_gradient),
)
#: Further families, on which only the naming and the sharpness of the ground are studied.
MORE_FAMILIES = sandwich, stairs, contact, blocks, cave, thick_layer, ramp, transition
USUAL_FAMILIES = FAMILIES + MORE_FAMILIES
#: These are studied only under other surveys than the usual one.
RARER_FAMILIES = blurred, lateral, blobs, broad, tiles, rolling, ball, graded_cover
ALL_FAMILIES = USUAL_FAMILIES + RARER_FAMILIES
