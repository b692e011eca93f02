"""The colours of dose and fluence, and of what is drawn over them."""

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex, to_rgb

# What is beyond the end of a scale gets a colour that no scale has.
BEYOND = 255, 0, 0
# The isodoses of the prescriptions, from the highest down, which stand out from the dose's scale.
ISODOSES = "#00e5ff", "#7dff5a", "#ffffff", "#9db8ff"


def halo(colour: str) -> str:
    """The border that makes an outline of this colour stand out on any dose."""
    return "#fff" if np.dot(to_rgb(colour), (0.3, 0.6, 0.1)) < 0.25 else "#000"


def scale_colours(name: str) -> np.ndarray:
    """The 256 colours of one of Matplotlib's scales, as bytes of red, green and blue."""
    return colormaps[name](np.linspace(0, 1, 256), bytes=True)[:, :3]


def scale_stops(name: str) -> list[str]:
    """Enough colours of a scale for a CSS gradient."""
    return [to_hex(colour) for colour in colormaps[name](np.linspace(0, 1, 17))]
