"""The workers' side of a run: solve consecutive snapshots from a sliding window of levels, and store them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from .._kernels.plane import Array
from .._planning.level_reader import LevelReader
from .._planning.levels import Address, Holed, Levels
from .._planning.schema import MAP, Output, stacked
from .._planning.stages import Site, Stages, Stencil
from .._retries import with_retries
from .._store.journal import Journal, Unit
from .._store.layout import shard_path
from .._store.shards import write_shard


@dataclass(frozen=True)
class ShardWriter:
    journal: Journal
    outputs: Mapping[str, Output]
    band_size: int

    def write(self, unit: Unit, planes: Sequence[Mapping[str, Any]]) -> None:
        """Write each map's shard, which this task alone owns, and then the journal entry."""
        small = {}
        for name, output in self.outputs.items():
            values = [found.get(name) for found in planes]
            if output.dims == MAP:
                self.journal.check_owner()
                path = shard_path(self.journal.store, name, unit.row, unit.band)
                with_retries(write_shard, path, values, self.band_size)
            else:
                small[name] = stacked(output, values)
        self.journal.check_owner()
        self.journal.write(unit, small)

    def write_planes(self, unit: Unit, *planes: Mapping[str, Any]) -> None:
        self.write(unit, planes)


@dataclass(frozen=True)
class Sweep:
    """Consecutive units of one band. With `by_window`, drafts read their levels piecemeal, and none is held."""

    recipe: Stages
    writer: ShardWriter
    units: Mapping[Unit, Sequence[Stencil]]
    reader: LevelReader
    by_window: bool

    def run(self) -> None:
        self.writer.journal.check_owner()
        # A task that is retried after its worker died skips what it had already stored.
        units = {unit: stencils for unit, stencils in self.units.items() if not self.writer.journal.has(unit)}
        stencils = [stencil for part in units.values() for stencil in part]
        users = Counter(site for stencil in stencils for site in stencil.sites)
        needs = [self.recipe.needs(site) for site in users] + list(map(self.recipe.references, stencils))
        window = _SlidingWindow(self.reader, [] if self.by_window else needs)
        drafts: dict[Site, Any] = {}
        for unit, part in units.items():
            self.writer.write(unit, [self._plane(stencil, window, drafts, users) for stencil in part])

    def _plane(
        self, stencil: Stencil, window: _SlidingWindow, drafts: dict[Site, Any], users: Counter[Site]
    ) -> dict[str, Any]:
        """Make the drafts that are lacking, and let go of those that no later plane takes."""
        for site in sorted(set(stencil.sites) - drafts.keys(), key=lambda site: (site.snapshot, site.levels)):
            _leave_if_retired()
            drafts[site] = self.recipe.draft(site, window.take(self.recipe.needs(site)))
        found = self.recipe.result(stencil, drafts, window.take(self.recipe.references(stencil)))
        for site in stencil.sites:
            users[site] -= 1
            if not users[site]:
                del drafts[site]
        return found


class _SlidingWindow:
    """Reads a variable's snapshot once, when first needed, and holds each level until its last use."""

    def __init__(self, reader: LevelReader, needs: Iterable[Sequence[Address]]) -> None:
        self._reader = reader
        self._uses = Counter(address for addresses in needs for address in addresses)
        self._unread: dict[tuple[str, int], list[int]] = {}
        for name, snapshot, level in self._uses:
            self._unread.setdefault((name, snapshot), []).append(level)
        self._held: dict[Address, Array | Holed] = {}

    def take(self, addresses: Sequence[Address]) -> Levels:
        if not self._uses:
            return self._reader
        taken = {}
        for address in addresses:
            if address[:2] in self._unread:
                self._held |= self._reader.load(*address[:2], self._unread.pop(address[:2]))
            self._uses[address] -= 1
            taken[address] = self._held[address] if self._uses[address] else self._held.pop(address)
        return taken


def _leave_if_retired() -> None:
    """A worker cannot exit while its task runs, and another worker is about to take that task over."""
    from distributed import Reschedule, get_worker

    if get_worker().status.name.startswith("clos"):
        raise Reschedule
