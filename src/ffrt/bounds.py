"""The size beyond which a number is no plant's."""

LARGEST = 1e30  # it fits a float32, and its square cannot overflow
