"""The ways in which programs print a number, for each of the readers."""

import math

import pytest

# Each must be read, as this value.
READ = {
    "1500": 1500,
    "+1500": 1500,
    "-1500.": -1500,
    "001500": 1500,
    ".5": 0.5,
    "-.5": -0.5,
    "-0.0": 0,
    "1.5e3": 1500,
    "1.5E+03": 1500,
    "1.5e+003": 1500,
    "4.2e-05": 4.2e-5,
    "-4.2e-05": -4.2e-5,
    "15.e2": 1500,
    "0.15D+04": 1500,
    "1.5d3": 1500,
    "1.5Q+03": 1500,
    "0.15-100": 0.15e-100,
    "-1.500+100": -1.5e100,
    "\u22121.5": -1.5,
    "1.5e\u221203": 1.5e-3,
    "0.1000000000000000055511151231257827": 0.1,
    "1500,": 1500,
    "1500;": 1500,
    "1500 kg": 1500,
    "1500\xa0kg": 1500,
    "1500 N/mm^2": 1500,
    "1500 1/s": 1500,
    "1500 [kg]": 1500,
    "45 %": 45,
    "20 °C": 20,
    "1500 kg (3307 lb)": 1500,
    "1500 kg 3307 lb": 1500,
    "1500 +/- 3": 1500,
    "1500 ± 3": 1500,
    "1500 (12 iterations)": 1500,
    "1500 after 12 iterations, 0 failed": 1500,
    "1500 - converged": 1500,
    "1500 <= 2000 OK": 1500,
    "1500 (failed: 0)": 1500,
    "1500 x1 = 2": 1500,
    "1500 # was 1400": 1500,
    "1500, error = 1e-9": 1500,
    "1.5e+03 at=  5.0e-06": 1500,
    "1.5e+03 from=  0.0e+00 to=  5.0e-06": 1500,
    "\x1b[1;31m1500\x1b[0m": 1500,
    "\x1b[38;5;12m1\x1b(B\x1b[m500\x1b[K": 1500,
}
# Each must come back as this value or not at all. NaN stands for none.
DOUBTFUL = {
    **dict.fromkeys(
        ["1,500", "1,500.0", "1.500,0", "1 500", "1 500.0", "1'500", "1\u2019500", "1_500"], 1500
    ),
    **dict.fromkeys(["1\xa0500", "1\u2009500", "1\u202f500", "１５００", "١٥٠٠", "1500.0.", "1500f"], 1500),
    **dict.fromkeys(["1.5 E+03", "1.5 e3", "1.5E 03", "1.5E+ 3", "1.5 D 3", "1.5+3", "1.5*^3"], 1500),
    **dict.fromkeys(["1.5 x 10^3", "1.5x10^3", "1.5 × 10³", "1.5·10³", "1.5 * 10**3", "1.5 10^3"], 1500),
    **dict.fromkeys(["1.5 (x1000)", "1.5 kg x 10^3", r"1.5 \times 10^{3}", "1.5 [10^3 kg]"], 1500),
    **dict.fromkeys(["1.5k", "1.5K", "1.5 k", "1k5", "1.5 thousand", "0x5DC", "0x1.77p+10", "0b101"], 1500),
    **dict.fromkeys(["1.5Meg", "1.5 meg", "1.5M", "1.5 M", "1.5 million", "15,00,000"], 1.5e6),
    **dict.fromkeys(["1,5", "1,5e0", "3/2", "3 / 2", "1 1/2", "1½", "1500m", "1500000u", "1V5"], 1.5),
    **dict.fromkeys(["- 1.5", "\u20131.5", "1.5-", "(1.5)", "-1,5"], -1.5),
    **dict.fromkeys(["np.float64(1.5)", "tensor(1.5)", "[1.5]", '"1.5"', "$1.5", "1.500(3)", "1.5±0.1"], 1.5),
    **dict.fromkeys(["1:30", "00:01:30", "1m30s", "1 min 30 s", "1m 30s", "1 h 30 min"], math.nan),
    **dict.fromkeys(["1 min 60 s", "0 h 0 min 30 s", "2 kg 300 g", "2 kg 1.2.3 g"], math.nan),
    **dict.fromkeys(["1.5+2j", "1.5 + 2i", "1.5 -2i", "1.5 - j2", "1.5 i", "1.5j", "(1.5,2.0)"], math.nan),
    **dict.fromkeys(["9.9e-01,-1.8e-02", "1.5 ∠ 30°", "1.5e+00-2.0e+00j", "5 ft 3 in", "2^10"], math.nan),
    **dict.fromkeys(
        ["1-2", "10.5-200", "1 - 2", "1 \u2013 2", "1..2", "1 to 2", "1 -> 2", "1 or 2"], math.nan
    ),
    **dict.fromkeys(["<1e-9", "> 100", "1.2.3", "2026-01-05", "1.5 pi", "2 * pi", "1.5e", "1.5e-"], math.nan),
    **dict.fromkeys(["*******", "1.5***", "#####", "-1.#IND", "1.#QNAN", "1.#INF", "1.#J", "-nan"], math.nan),
    **dict.fromkeys(["nan(ind)", "NaNQ", "Infinity", "∞", "N/A", "None", "null", "---", "?", ""], math.nan),
    **dict.fromkeys(["failed", "ERROR 3", "0 (failed)", "1.5 not converged", "15\b7", "5\x1b[1D7"], math.nan),
}


@pytest.fixture(scope="session")
def readable():
    return READ


@pytest.fixture(scope="session")
def misread():
    """Lists the ways in which `read`, from the printed text to a `Found` or None, gives another number."""

    def check(read, unless=()):
        values = {text: getattr(read(text), "value", "") for text in READ | DOUBTFUL if text not in unless}
        numbers = {text: value for text, value in values.items() if isinstance(value, float)}
        right = READ | DOUBTFUL
        return {
            text: value for text, value in numbers.items() if math.isfinite(value) and value != right[text]
        }

    return check
