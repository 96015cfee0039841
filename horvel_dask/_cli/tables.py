"""Tables for the terminal."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

from .._diagnostics import summary
from .._store.layout import open_quietly


def print_rows(rows: Mapping[str, str]) -> None:
    width = max(map(len, rows)) + 2
    for name, text in rows.items():
        print(name.ljust(width) + text.replace("\n", "\n" + " " * width))


def print_summary(store: Path) -> None:
    result = open_quietly(store)
    print(summary.plane_counts(result), *summary.cautions(result), "", sep="\n")
    table = summary.height_table(result)
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for row in table:
        print("  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)))
