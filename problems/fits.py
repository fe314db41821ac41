"""Eight curve fits whose measurements have Gaussian errors. The models are from textbooks, the data made up.

Each seed has measurements and a start of its own.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from zlib import crc32

import numpy as np
from scipy.optimize import least_squares

from madssearch_problems.problem import Array, Problem, SumOfSquares

# A start has each parameter within this factor of the truth, unless the fit says otherwise.
_FACTOR = 2.0
_THERMAL_VOLTAGE = 0.02585


@dataclass(frozen=True, eq=False)
class CurveFit:
    name: str
    model: Callable[[Array], Array]
    truth: tuple[float, ...]
    sigma: float
    """The standard deviation of each measurement."""
    factors: float | tuple[float, ...] = _FACTOR
    """For the starts. A position or a frequency can be read off the data, and so starts nearer."""

    def measurements(self, seed: int) -> Array:
        exact = self.model(np.array(self.truth))
        return exact + self.sigma * self._generator(seed, 0).standard_normal(exact.size)

    def start(self, seed: int) -> Array:
        powers = self._generator(seed, 1).uniform(-1, 1, len(self.truth))
        return np.asarray(np.multiply(self.truth, np.power(self.factors, powers)))

    def residuals(self, seed: int, digits: int | None = None) -> Callable[[Array], Array]:
        """With `digits`, the model's curve is rounded as if it were printed."""
        return partial(_residuals, self.model, self.measurements(seed), digits)

    def jacobian(self, x: Array) -> Array:
        """Exact, by complex steps."""
        steps = 1e-30 * np.abs(x)
        return np.transpose([self.model(x + 1j * step).imag for step in np.diag(steps)]) / steps

    def best(self, seed: int) -> Array:
        """The least-squares estimate."""
        tolerances = dict.fromkeys(("ftol", "xtol", "gtol"), 1e-14)
        found = least_squares(self.residuals(seed), self.truth, self.jacobian, x_scale="jac", **tolerances)
        return np.asarray(found.x)

    def problem(self, data_seed: int = 0) -> Problem:
        """With one set of measurements, and a start for each seed."""
        fun = SumOfSquares(self.residuals(data_seed))
        source = "A textbook model, with made-up measurements"
        least = fun(self.best(data_seed))[0]
        return Problem(
            self.name, fun, self.start(0), best_known=least, source=source, seeded_start=self.start
        )

    def _generator(self, seed: int, purpose: int) -> np.random.Generator:
        return np.random.default_rng([crc32(self.name.encode()), seed, purpose])


def _residuals(model: Callable[[Array], Array], measured: Array, digits: int | None, x: Array) -> Array:
    with np.errstate(all="ignore"):
        curve = model(np.asarray(x, dtype=float))
    if digits is not None:
        curve = np.array([float(f"{value:.{digits}g}") for value in curve])
    return curve - measured


def _kinetics(x: Array) -> Array:
    """The concentrations of A and B in the reactions A → B → C."""
    (first, k1, k2), t = x, np.linspace(1, 40, 14)
    return np.append(first * np.exp(-k1 * t), first * k1 / (k2 - k1) * (np.exp(-k1 * t) - np.exp(-k2 * t)))


def _diode(x: Array) -> Array:
    """The voltage at each current, by Shockley's equation with a series resistance."""
    (saturation, ideality, resistance), current = x, np.geomspace(1e-6, 0.2, 25)
    return np.asarray(ideality * _THERMAL_VOLTAGE * np.log(1 + current / saturation) + resistance * current)


def _decay(x: Array) -> Array:
    """Two lifetimes on a background."""
    t = np.linspace(0, 60, 80)
    return np.asarray(x[0] * np.exp(-t / x[1]) + x[2] * np.exp(-t / x[3]) + x[4])


def _peak(x: Array) -> Array:
    """A Gaussian line on a sloping baseline."""
    (height, centre, width, level, slope), wavelength = x, np.linspace(500, 560, 61)
    line = height * np.exp(-0.5 * ((wavelength - centre) / width) ** 2)
    return np.asarray(line + level + slope * (wavelength - 500))


def _enzyme(x: Array) -> Array:
    """Michaelis and Menten's rate, with inhibition by the substrate."""
    (fastest, michaelis, inhibition), substrate = x, np.geomspace(0.05, 80, 18)
    return np.asarray(fastest * substrate / (michaelis + substrate * (1 + substrate / inhibition)))


def _ringing(x: Array) -> Array:
    """A damped oscillation."""
    (amplitude, damping, frequency, phase), t = x, np.linspace(0, 0.05, 70)
    return np.asarray(amplitude * np.exp(-damping * t) * np.cos(2 * np.pi * frequency * t + phase))


def _dose_response(x: Array) -> Array:
    """Hill's curve, with two replicates of each dose."""
    (bottom, top, midpoint, steepness), dose = x, np.repeat(np.geomspace(1e-9, 1e-5, 12), 2)
    return np.asarray(bottom + (top - bottom) / (1 + (midpoint / dose) ** steepness))


def _impedance(x: Array) -> Array:
    """The real and imaginary parts for a resistor in series with two RC pairs."""
    omega = np.geomspace(1, 1e5, 22)
    fast, slow = omega * x[1] * x[2], omega * x[3] * x[4]
    first, second = x[1] / (1 + fast**2), x[3] / (1 + slow**2)
    return np.append(x[0] + first + second, first * fast + second * slow)


FITS = (
    CurveFit("fit-kinetics", _kinetics, (1.5, 0.21, 0.06), 0.015),
    CurveFit("fit-diode", _diode, (3e-9, 1.8, 0.7), 0.002, (5.0, 1.4, 2.0)),
    CurveFit("fit-decay", _decay, (900.0, 2.2, 350.0, 14.0, 25.0), 4.0),
    CurveFit("fit-peak", _peak, (4.0, 532.0, 4.5, 1.2, 0.01), 0.08, (2.0, 1.008, 2.0, 2.0, 2.0)),
    CurveFit("fit-enzyme", _enzyme, (12.0, 1.4, 25.0), 0.15),
    CurveFit("fit-ringing", _ringing, (2.5, 55.0, 80.0, 0.6), 0.05, (2.0, 2.0, 1.1, 2.0)),
    CurveFit("fit-dose-response", _dose_response, (8.0, 95.0, 1.2e-7, 1.3), 2.0),
    CurveFit("fit-impedance", _impedance, (12.0, 45.0, 4e-6, 130.0, 1.5e-4), 0.5),
)


def fits() -> list[Problem]:
    return [fit.problem() for fit in FITS]
