"""Numbers as text, with as many digits as their uncertainty supports."""

import math
import re
from collections.abc import Mapping
from typing import Any, Protocol

from labrig.analysis.results import Uncertainty

UNKNOWN = "–"
IMPOSSIBLE = " (impossible)"
"""It follows a number that is beyond a limit of physics."""
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class Uncertain(Protocol):
    @property
    def uncertainty(self) -> Mapping[str, Uncertainty]: ...


def value_at(result: object, path: str) -> Any:
    """Follow a path such as "cell.subcells.1.n2". None if anything on the way is."""
    for step in path.split("."):
        if result is not None:
            result = result[int(step)] if isinstance(result, tuple) else getattr(result, step)
    return result


def sigma_at(result: Uncertain, path: str) -> Any:
    """A number, an array for a curve, or None."""
    known = result.uncertainty.get(path)
    return None if known is None else known.sigma


def quote(result: Uncertain, path: str, spec: str = ".4g", scale: float = 1.0) -> str:
    """The number at `path` times `scale`, with its uncertainty, or else in the format `spec`."""
    value, sigma = value_at(result, path), sigma_at(result, path)
    if value is None:
        return UNKNOWN
    return plus_minus(value * scale, None if sigma is None else sigma * abs(scale), spec)


def plus_minus(value: float | None, sigma: float | None = None, spec: str = ".4g") -> str:
    """The uncertainty keeps two digits if they are below 20, and otherwise one."""
    if value is None or math.isnan(value):
        return UNKNOWN
    if math.isinf(value):
        return "∞"
    if sigma is None or not 1e-7 * abs(value) < sigma < math.inf:
        return format(value, spec)
    last_digit = math.floor(math.log10(sigma / 1.95))
    exponent = math.floor(math.log10(max(abs(round(value, -last_digit)), sigma)) + 1e-9)
    if -4 < exponent < 5:
        spec = f"z.{max(-last_digit, 0)}f"
        return f"{round(value, -last_digit):{spec}} ± {round(sigma, -last_digit):{spec}}"
    if sigma > 10 * abs(value):
        return f"{value:.0e} ± {sigma:.0e}"
    decimals, unit = max(exponent - last_digit, 0), 10.0**exponent
    return f"({value / unit:.{decimals}f} ± {sigma / unit:.{decimals}f})e{exponent:+03d}"


def power_of_ten(exponent: int) -> str:
    return "10" + str(exponent).translate(_SUPERSCRIPTS)


def typeset(text: str) -> str:
    """With real powers of ten and minus signs, which a page can show and a console may not."""
    text = re.sub(r"(?<=[\d)])e([+-]\d\d+)\b", lambda e: f" × {power_of_ten(int(e[1]))}", text)
    return re.sub(r"(?<![^\s(])-(?=\d)", "−", text)
