"""Standard test functions for surrogate models. Each takes one array per parameter."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy import cos, exp, log, pi, sin, sqrt
from scipy.optimize import rosen

Array = np.ndarray


class Function(NamedTuple):
    name: str
    formula: Callable[[Array], Array]
    bounds: list[tuple[float, float]]

    def on_cube(self, points: Array) -> Array:
        lower, upper = np.transpose(self.bounds)
        return self.formula((lower + points * (upper - lower)).T)


def branin(x: Array) -> Array:
    a, b = x
    return (
        (b - 5.1 * a**2 / (4 * pi**2) + 5 * a / pi - 6) ** 2 + 10 * (1 - 1 / (8 * pi)) * cos(a) + 10
    )


def franke(x: Array) -> Array:
    a, b = 9 * x
    return (
        0.75 * exp(-((a - 2) ** 2 + (b - 2) ** 2) / 4)
        + 0.75 * exp(-((a + 1) ** 2) / 49 - (b + 1) / 10)
        + 0.5 * exp(-((a - 7) ** 2 + (b - 3) ** 2) / 4)
        - 0.2 * exp(-((a - 4) ** 2) - (b - 7) ** 2)
    )


def ishigami(x: Array) -> Array:
    return sin(x[0]) * (1 + 0.1 * x[2] ** 4) + 7 * sin(x[1]) ** 2


def hartmann(x: Array, widths: list[list[float]], centres: list[list[int]]) -> Array:
    squares = (x.T[:, None, :] - np.divide(centres, 1e4)) ** 2
    return -exp(-(squares * widths).sum(axis=2)) @ [1, 1.2, 3, 3.2]


def hartmann3(x: Array) -> Array:
    centres = [[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]]
    return hartmann(x, [[3, 10, 30], [0.1, 10, 35]] * 2, centres)


def hartmann6(x: Array) -> Array:
    widths = [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
    centres = [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ]
    return hartmann(x, widths, centres)


def ackley(x: Array) -> Array:
    bowl, ripples = sqrt((x**2).mean(axis=0)), cos(2 * pi * x).mean(axis=0)
    return 20 + np.e - 20 * exp(-0.2 * bowl) - exp(ripples)


def otl_circuit(x: Array) -> Array:
    rb1, rb2, rf, rc1, rc2, beta = x
    base, gain = 12 * rb2 / (rb1 + rb2), beta * (rc2 + 9)
    return ((base + 0.74) * gain + 11.35 * rf + 0.74 * rf * gain / rc1) / (gain + rf)


def borehole(x: Array) -> Array:
    rw, r, tu, hu, tl, hl, length, kw = x
    spread = log(r / rw)
    return 2 * pi * tu * (hu - hl) / (spread * (1 + tu / tl) + 2 * length * tu / (rw**2 * kw))


def levy(x: Array) -> Array:
    w = 1 + (x - 1) / 4
    middle = ((w[:-1] - 1) ** 2 * (1 + 10 * sin(pi * w[:-1] + 1) ** 2)).sum(axis=0)
    return sin(pi * w[0]) ** 2 + middle + (w[-1] - 1) ** 2 * (1 + sin(2 * pi * w[-1]) ** 2)


def wing_weight(x: Array) -> Array:
    area, fuel, aspect, sweep, pressure, taper, thickness, load, gross, paint = x
    c = cos(np.radians(sweep))
    shape = (aspect / c**2) ** 0.6 * taper**0.04 * (100 * thickness / c) ** -0.3
    forces = fuel**0.0035 * pressure**0.006 * (load * gross) ** 0.49
    return 0.036 * area**0.758 * shape * forces + area * paint


def styblinski_tang(x: Array) -> Array:
    return (x**4 - 16 * x**2 + 5 * x).sum(axis=0) / 2


# fmt: off
FUNCTIONS = [
    Function("Branin", branin, [(-5, 10), (0, 15)]),
    Function("Franke", franke, [(0, 1)] * 2),
    Function("Hartmann-3", hartmann3, [(0, 1)] * 3),
    Function("Ishigami", ishigami, [(-pi, pi)] * 3),
    Function("Ackley", ackley, [(-32.768, 32.768)] * 4),
    Function("Rosenbrock", rosen, [(-2.048, 2.048)] * 4),
    Function("Hartmann-6", hartmann6, [(0, 1)] * 6),
    Function("OTL circuit", otl_circuit,
             [(50, 150), (25, 70), (0.5, 3), (1.2, 2.5), (0.25, 1.2), (50, 300)]),
    Function("Borehole", borehole,
             [(0.05, 0.15), (100, 50000), (63070, 115600), (990, 1110), (63.1, 116), (700, 820),
              (1120, 1680), (9855, 12045)]),
    Function("Levy", levy, [(-10, 10)] * 8),
    Function("Wing weight", wing_weight,
             [(150, 200), (220, 300), (6, 10), (-10, 10), (16, 45), (0.5, 1), (0.08, 0.18),
              (2.5, 6), (1700, 2500), (0.025, 0.08)]),
    Function("Styblinski-Tang", styblinski_tang, [(-5, 5)] * 10),
]
# fmt: on
