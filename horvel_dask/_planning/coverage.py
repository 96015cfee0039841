"""Which part of a plane has data throughout its stencil, and so gets a flow."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from .._kernels import gaps
from .._kernels.plane import Array, Grid
from .geometry import Geometry
from .levels import MOSTLY_MISSING, Address, Box, Holed, Levels, values_of
from .selection import STENCIL_SIZE


class Coverage(NamedTuple):
    """The field is `box`, less the pixels `outside`. Both masks have the box's shape, or are None if empty.

    Attributes
    ----------
    missing
        The pixels outside, and those that were bridged in the plane itself.
    missing_fraction
        Their share of the whole plane, with all that lies beyond the box.
    holed
        The levels that have missing pixels.
    """

    geometry: Geometry
    box: Box
    outside: Array | None = None
    missing: Array | None = None
    missing_fraction: float = 0.0
    holed: frozenset[Address] = frozenset()

    @classmethod
    def of(
        cls, geometry: Geometry, levels: Levels, needed: Iterable[Address], own: Collection[Address]
    ) -> Coverage:
        """A pixel is outside if any `needed` level has no value there. `own` are those of the plane itself."""
        shape = (geometry.ny, geometry.nx)
        holed: set[Address] = set()
        whole = (slice(0, shape[0]), slice(0, shape[1]))
        for address in needed:
            if isinstance(level := levels[address], Holed):
                if not holed:
                    outside, missing = np.zeros((2, *shape), bool)
                holed.add(address)
                outside |= np.isnan(level.values)
                if address in own:
                    missing |= level.missing
        if not holed:
            return cls(geometry, whole)
        missing |= outside
        box = whole if outside.all() else gaps.box_around(~outside)
        masks = [mask[box].copy() if mask[box].any() else None for mask in (outside, missing)]
        return cls(geometry, box, masks[0], masks[1], float(missing.mean()), frozenset(holed))

    @property
    def usable(self) -> bool:
        narrowest = min(part.stop - part.start for part in self.box)
        return self.missing_fraction <= MOSTLY_MISSING and narrowest >= STENCIL_SIZE

    def grid(self, *fields: Array) -> Grid:
        """The grid of `fields`, which are cut to the box. A field that has lost an edge no longer wraps around."""
        geometry, (ny, nx) = self.geometry, fields[0].shape
        frayed = (
            self.outside is not None and geometry.boundary != "periodic" and gaps.touches_edge(self.outside)
        )
        if frayed or (ny, nx) != (geometry.ny, geometry.nx):
            geometry = geometry._replace(ny=ny, nx=nx, boundary="open")
        return geometry.grid(*fields)

    def cut(self, level: Array | Holed) -> Array:
        return np.ascontiguousarray(values_of(level)[self.box])

    def blanked(self, values: Array) -> Array:
        """Values in the box, NaN outside the field."""
        return values if self.outside is None else np.where(self.outside, np.nan, values)

    def on_whole_plane(self, values: Array) -> Array:
        """Undo `cut`, with NaN beyond the box."""
        if values.shape == (shape := (self.geometry.ny, self.geometry.nx)):
            return values
        whole = np.full(shape, np.nan, values.dtype)
        whole[self.box] = values
        return whole
