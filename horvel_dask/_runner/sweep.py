"""The workers' side of a run: solve consecutive snapshots from a sliding window of levels, and store them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import zarr

from .._kernels.plane import Array
from .._kernels.spline import Level
from .._planning.recipe import Address, Recipe, Stencil, level_from, prepare_levels, reconstruct_plane
from .._planning.schema import MAP, Output, per_plane_shape
from .._store.atomic_files import flush
from .._store.journal import Journal, Unit
from .._store.layout import shard_path


@dataclass(frozen=True)
class ShardWriter:
    journal: Journal
    outputs: Mapping[str, Output]
    band_size: int
    field: tuple[int, int]

    def empty(self, planes: int) -> dict[str, Array]:
        return {
            name: np.full((planes, *per_plane_shape(output, self.field)), output.fill, output.dtype)
            for name, output in self.outputs.items()
        }

    def write(self, unit: Unit, values: Mapping[str, Array]) -> None:
        """Write each map's shard, which this task alone owns, and then the journal entry."""
        store, start = self.journal.store, unit.band * self.band_size
        for name in [name for name, output in self.outputs.items() if output.dims == MAP]:
            self.journal.check_owner()
            # Writing empty chunks spares Zarr a scan of each plane, and gives every shard a file.
            with zarr.config.set({"array.write_empty_chunks": True}):
                array = zarr.open_array(store / name, mode="r+")
            array[unit.row, start : start + len(values[name])] = values[name]
            flush(shard_path(store, name, unit.row, unit.band))
        self.journal.check_owner()
        self.journal.write(
            unit, {name: values[name] for name, out in self.outputs.items() if out.dims != MAP}
        )

    def write_planes(self, unit: Unit, *planes: Mapping[str, Any]) -> None:
        values = self.empty(len(planes))
        for position, found in enumerate(planes):
            _place(found, values, position)
        self.write(unit, values)


def _place(found: Mapping[str, Any], values: Mapping[str, Array], position: int) -> None:
    for name, value in found.items():
        values[name][position] = value


@dataclass(frozen=True)
class Sweep:
    """Consecutive units of one band. `cubes` holds a one-snapshot cube for each (variable, snapshot)."""

    recipe: Recipe
    writer: ShardWriter
    units: Mapping[Unit, Sequence[Stencil]]
    cubes: Mapping[tuple[str, int], Any]
    levels: Mapping[int, Level]
    window: tuple[slice, slice]
    interpolating: bool

    def run(self) -> None:
        self.writer.journal.check_owner()
        # A task that is retried after its worker died skips what it had already stored.
        units = {unit: stencils for unit, stencils in self.units.items() if not self.writer.journal.has(unit)}
        needs = [
            {a for stencil in stencils for a in self.recipe.addresses(stencil)} for stencils in units.values()
        ]
        wanted: dict[tuple[str, int], set[int]] = {}
        for name, snapshot, level in set().union(*needs):
            wanted.setdefault((name, snapshot), set()).add(level)
        last_use = {address: step for step, addresses in enumerate(needs) for address in addresses}

        loaded: dict[Address, Array | None] = {}
        for step, (unit, stencils) in enumerate(units.items()):
            for name, snapshot in sorted({address[:2] for address in needs[step]} & wanted.keys()):
                loaded |= self._load(name, snapshot, sorted(wanted.pop((name, snapshot))))
            values = self.writer.empty(len(stencils))
            for position, stencil in enumerate(stencils):
                _leave_if_retired()
                found = reconstruct_plane(self.recipe, stencil, *self.recipe.gather(stencil, loaded))
                _place(found, values, position)
            loaded = {address: level for address, level in loaded.items() if last_use[address] > step}
            self.writer.write(unit, values)
            del values

    def _load(self, name: str, snapshot: int, indices: Sequence[int]) -> dict[Address, Array | None]:
        """Read each run of adjacent input planes in one go, and regrid it."""
        loaded = {}
        for heights, members in contiguous_reads({index: self.levels[index] for index in indices}):
            planes = self.cubes[name, snapshot].read(0, heights, *self.window)
            planes, good = prepare_levels(name, planes, self.interpolating)
            for index in members:
                level = self.levels[index]
                part = slice(level.start - heights.start, level.stop - heights.start)
                values = level_from(name, planes[part], good[part], level.weights, self.interpolating)
                loaded[name, snapshot, index] = values
        return loaded


def _leave_if_retired() -> None:
    """A worker cannot exit while its task runs, and another worker is about to take that task over."""
    from distributed import Reschedule, get_worker

    if get_worker().status.name.startswith("clos"):
        raise Reschedule


def contiguous_reads(levels: Mapping[int, Level]) -> list[tuple[slice, list[int]]]:
    """The ranges of input heights that `levels` take, each with the indices of the levels that it serves."""
    reads: list[tuple[slice, list[int]]] = []
    for index, level in sorted(levels.items(), key=lambda item: item[1].start):
        if reads and level.start <= reads[-1][0].stop:
            heights, members = reads.pop()
            reads.append((slice(heights.start, max(heights.stop, level.stop)), [*members, index]))
        else:
            reads.append((slice(level.start, level.stop), [index]))
    return reads
