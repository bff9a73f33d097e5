"""P-waves in a medium with a vertical axis of symmetry, in the acoustic approximation.

Stretching depth by sqrt(1 + 2 delta) makes such a medium isotropic, at the NMO velocity, but for
its anellipticity eta. So times at the surface depend on that velocity and eta, and not on delta.
"""

import numpy as np


def anellipticity(delta: np.ndarray, epsilon: np.ndarray) -> np.ndarray:
    return (epsilon - delta) / (1 + 2 * delta)


def ray_slowness(eta: np.ndarray, sine_squared: np.ndarray) -> np.ndarray:
    """The group slowness over the NMO one, for a ray's angle in stretched depth (Fomel, 2004).

    >>> ray_slowness(np.array(0.22), np.array([0.0, 1.0])).round(4).tolist()
    [1.0, 0.8333]
    """
    q = 1 + 2 * eta
    across, down = sine_squared / q, 1 - sine_squared
    ellipse = across + down
    root = np.sqrt(ellipse**2 + 4 * (q * q - 1) * across * down)
    return np.sqrt(((1 + 2 * q) * ellipse + root) / (2 * (1 + q)))
