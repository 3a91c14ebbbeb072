"""Solving for a time whose order of magnitude is not known beforehand."""

from collections.abc import Callable

from ffrt.errors import InputError


def root_near(rising: Callable[[float], float], guess: float) -> float:
    """Return the positive root of a function that rises through zero once."""
    from scipy.optimize import brentq  # slow to import, and a config with numbers does not need it

    low = high = guess
    for _ in range(200):
        if rising(low) > 0:
            low, high = low / 2, low
        elif rising(high) < 0:
            low, high = high, high * 2
        else:
            return low if low == high else float(brentq(rising, low, high, xtol=1e-15 * low, rtol=1e-15))
    raise InputError("cannot be met with these models. Choose a milder value.")
