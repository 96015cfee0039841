"""Sparse difference operators and the FFT inverse Laplacian of a periodic grid, built once per process."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy import fft, sparse

from .plane import Array, Grid
from .stencils import modified_wavenumber

STENCIL = {-2: 1 / 12, -1: -8 / 12, 1: 8 / 12, 2: -1 / 12}


def wrapped_difference(size: int, step: float) -> sparse.csr_array:
    """The five-point first derivative on a ring of `size` points."""
    rows = np.tile(np.arange(size), len(STENCIL))
    columns = (rows + np.repeat(list(STENCIL), size)) % size
    return sparse.csr_array((np.repeat(list(STENCIL.values()), size) / step, (rows, columns)), (size, size))


def difference_matrices(ny: int, nx: int, dy: float, dx: float) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Periodic ∂/∂x and ∂/∂y for a (y, x) array flattened with x fastest."""
    return (
        sparse.kron(sparse.eye_array(ny), wrapped_difference(nx, dx), format="csr"),
        sparse.kron(wrapped_difference(ny, dy), sparse.eye_array(nx), format="csr"),
    )


class PeriodicOperators:
    """Gradient, divergence and inverse Laplacian of one stencil, for float32 or float64 (y, x) arrays."""

    def __init__(self, ny: int, nx: int, dy: float, dx: float, dtype: str) -> None:
        self.shape = (ny, nx)
        # Along y, a small matrix acts on whole rows. Along x, one long banded matrix acts on the flattened
        # array; the two columns at each edge, where it runs into the next row, are then replaced.
        self._along_y = wrapped_difference(ny, dy).astype(dtype)
        bands = [weight / dx for weight in STENCIL.values()]
        self._along_x = sparse.diags_array(bands, offsets=list(STENCIL), shape=(ny * nx,) * 2, dtype=dtype)
        self._edge = np.array([0, 1, nx - 2, nx - 1])
        self._near_edge = np.unique((self._edge[:, None] + list(STENCIL)) % nx)
        self._across_edge = (
            wrapped_difference(nx, dx)[self._edge][:, self._near_edge].toarray().T.astype(dtype)
        )

        squared = modified_wavenumber(fft.fftfreq(ny), dy)[:, None] ** 2
        squared = squared + modified_wavenumber(fft.rfftfreq(nx), dx) ** 2
        visible = squared > 1e-20 * squared.max()
        inverse = np.divide(-1, squared, out=np.zeros_like(squared), where=visible)
        self._inverse_symbol = np.repeat(inverse, 2, axis=1).astype(dtype)  # for real and imaginary parts

    def d_dx(self, values: Array) -> Array:
        result = (self._along_x @ values.reshape(-1)).reshape(self.shape)
        result[:, self._edge] = values[:, self._near_edge] @ self._across_edge
        return result

    def d_dy(self, values: Array) -> Array:
        return self._along_y @ values

    def divergence(self, along_x: Array, along_y: Array) -> Array:
        result = self.d_dx(along_x)
        result += self.d_dy(along_y)
        return result

    def inverse_laplacian(self, values: Array) -> Array:
        """L⁻¹, dropping the modes that centred stencils cannot see: the mean and the Nyquist modes."""
        spectrum = fft.rfft2(values)
        parts = spectrum.view(self._inverse_symbol.dtype)
        parts *= self._inverse_symbol
        return fft.irfft(fft.ifft(spectrum, axis=0, overwrite_x=True), self.shape[1], overwrite_x=True)


@lru_cache(maxsize=8)
def periodic_operators(ny: int, nx: int, dy: float, dx: float, dtype: str = "float32") -> PeriodicOperators:
    return PeriodicOperators(ny, nx, dy, dx, dtype)


def pixel_operators(shape: tuple[int, ...], grid: Grid, dtype: str = "float32") -> PeriodicOperators:
    """Operators for arrays of `shape`, with lengths in units of the grid's dx."""
    return periodic_operators(shape[0], shape[1], grid.dy / grid.dx, 1.0, dtype)


def invisible_part(values: Array) -> Array:
    """The mean and the Nyquist modes of a (y, x) array, which no centred divergence on a ring produces."""
    rows, columns = (invisible_modes(size).astype(values.dtype) for size in values.shape)
    return (rows.T @ (rows @ values @ columns.T / values.size)) @ columns


def invisible_modes(size: int) -> Array:
    """Rows of the patterns whose centred difference is zero: constant, and alternating if `size` is even."""
    modes = np.ones((2 - size % 2, size))
    modes[1:, 1::2] = -1
    return modes
