"""Acoustic finite differences in 2-D and 3-D, with their exact adjoint.

With a = density^(-1/2) and u = a p, the variable-density equation is the constant-density one
plus a potential V = laplacian(a) / a, so one scheme serves both:

    u[n + 1] = 2 u[n] - u[n - 1] + (v dt)^2 (L u[n] - V u[n] + a f[n])

L is the Laplacian, with each derivative divided by a stretch s in the absorbing layers. Multiplied
by S, the product of the stretches, the scheme is symmetric. So the adjoint is the same scheme run
on the reversed residuals, and the gradient correlates that with snapshots of S u. Anisotropy adds
terms that are symmetric too; see `tilt`.
"""

from gpuinv.kernels.waves.propagator import Propagator

__all__ = ["Propagator"]
