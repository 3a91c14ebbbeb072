"""Small numerical helpers for kernels."""

from ffrt.jit.kernel import kernel

LARGEST = 1e30  # no plant value is larger, it fits a float32, and its square cannot overflow


@kernel
def is_good(value: float) -> bool:
    """False for NaN, infinities, and numbers so large that they could overflow a state."""
    return abs(value) <= LARGEST


@kernel
def clamp(value: float, low: float, high: float) -> float:
    """Limit `value`. NaN stays NaN, where `max(low, min(high, nan))` would give `high`."""
    return low if value < low else high if value > high else value


@kernel
def flush(state: float) -> float:
    """Round a decayed state to 0. It would otherwise end as a subnormal, which is slow for ever."""
    return 0.0 if abs(state) < 1e-200 else state
