"""A Dask graph layer that makes its tasks on demand, so a graph's cost follows what is computed from it."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator
from itertools import product
from typing import Any

from dask.highlevelgraph import Layer, MaterializedLayer
from dask.task_spec import Task

Key = tuple[Any, ...]


class GeneratedLayer(Layer):
    """The tasks `make(key)` for the keys (name, *index), with each index running over its `axes` entry."""

    has_legacy_tasks = False

    def __init__(self, name: str, axes: tuple[range, ...], make: Callable[[Key], Task]) -> None:
        super().__init__()
        self.name, self.axes, self.make = name, axes, make

    def __contains__(self, key: object) -> bool:
        return (
            isinstance(key, tuple)
            and key[0] == self.name
            and all(int(index) in axis for index, axis in zip(key[1:], self.axes, strict=True))
        )

    def __getitem__(self, key: Any) -> Task:
        if key not in self:
            raise KeyError(key)
        return self.make(key)

    def __iter__(self) -> Iterator[Any]:
        return product([self.name], *self.axes)

    def __len__(self) -> int:
        return math.prod(map(len, self.axes))

    def is_materialized(self) -> bool:
        return False

    def get_output_keys(self) -> set[Any]:
        return set(self)

    def cull(self, keys: set[Any], all_hlg_keys: Collection[Any]) -> tuple[Layer, dict[Any, set[Any]]]:
        tasks = {key: self.make(key) for key in keys if key in self}
        dependencies = {key: set(task.dependencies) for key, task in tasks.items()}
        return MaterializedLayer(tasks, annotations=self.annotations), dependencies
