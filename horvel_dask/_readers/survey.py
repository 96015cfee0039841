"""Choose the format of a set of files, and have it describe each of them."""

from __future__ import annotations

import dataclasses
from pathlib import Path

from .._errors import InputError, suggestion
from .._read_options import spelled
from .formats import FORMATS
from .guards import DamagedFile, reading
from .paths import Candidate, Source, candidates, one_level_down
from .records import Context, Piece

_DATA_SUFFIXES = (".nc", ".nc4", ".cdf", ".h5", ".hdf5", ".fits", ".fts", ".fits.gz", ".npy", ".npz")
_FORMAT_OPTIONS = ("names", "axes")


@dataclasses.dataclass
class Survey:
    format: str | None = None
    pieces: list[Piece] = dataclasses.field(default_factory=list)
    damaged: dict[Path, DamagedFile] = dataclasses.field(default_factory=dict)
    unrelated: list[Candidate] = dataclasses.field(default_factory=list)


def survey(source: Source, context: Context, may_be_empty: bool = False) -> Survey:
    """Describe the input. Damaged files are listed, not raised; any other fault is raised."""
    found = _survey(candidates(source, may_be_empty), context)
    if found.format is None and not found.damaged:
        nested = [known for known in FORMATS.values() if known.nested]
        if below := [
            file for file in one_level_down(source) if any(known.recognises(file) for known in nested)
        ]:
            return _survey(below, context)
    return found


def _survey(files: list[Candidate], context: Context) -> Survey:
    stated = context.options.format
    if stated is not None and stated not in FORMATS:
        raise InputError(f"There is no format '{stated}'. {suggestion(stated, FORMATS)}")
    result = Survey()
    claimed: dict[str, list[Candidate]] = {}
    for candidate in files:
        try:
            key = _recognise(candidate, stated)
        except DamagedFile as error:
            result.damaged[candidate.path] = error
            continue
        if key is not None:
            claimed.setdefault(key, []).append(candidate)
        elif candidate.path.name.lower().endswith(_DATA_SUFFIXES) and not (stated and _any_format(candidate)):
            result.damaged[candidate.path] = DamagedFile(
                f"{candidate.path} does not begin as its name suggests: it is empty, damaged or a saved error "
                "page. Copy it again."
            )
        else:
            result.unrelated.append(candidate)
    # Beside a code's own files, general containers are taken to be something else, such as maps or plots.
    own = {key: group for key, group in claimed.items() if not FORMATS[key].general}
    for key, group in claimed.items():
        if own and key not in own:
            result.unrelated += group
        else:
            _describe(key, group, context, result)
    if own:  # A broken file of another kind is no part of the series.
        named = {candidate.path for candidate in files if candidate.named}
        kinds = {file.path.suffix for group in own.values() for file in group}
        result.damaged = {
            path: error
            for path, error in result.damaged.items()
            if path in named or path.suffix in kinds or path.suffix not in _DATA_SUFFIXES
        }
    return result


def _recognise(candidate: Candidate, stated: str | None) -> str | None:
    if stated is not None:
        known = FORMATS[stated]
        return stated if (known.accepts or known.recognises)(candidate) else None
    return next((key for key, known in FORMATS.items() if known.recognises(candidate)), None)


def _any_format(candidate: Candidate) -> bool:
    return _recognise(candidate, None) is not None


def _describe(key: str, files: list[Candidate], context: Context, result: Survey) -> None:
    known = FORMATS[key]
    for name in _FORMAT_OPTIONS:
        if getattr(context.options, name) and name not in known.options:
            raise InputError(
                f"{files[0].path} is in the format {key}, which fixes its own {name}. Leave the option out, or "
                "read the file as a general container with --format."
            )
    leads = dict(zip(known.leads([file.path for file in files], context), files, strict=True))
    for path, file in leads.items():
        if str(path) == context.options.offset_map_km:
            continue
        try:
            with reading(path):
                pieces = known.describe(path, context)
        except DamagedFile as error:
            result.damaged[path] = error
            continue
        if not pieces:
            result.unrelated.append(file)
        elif result.format not in (None, key):
            raise InputError(
                f"The input mixes formats: {result.pieces[0].path} is {result.format} and {path} is {key}. "
                f"Give the files of one, or choose it, as in {spelled('format', key)}."
            )
        else:
            result.format = key
            result.pieces += pieces
