"""Files in, one atmosphere out: SI, right-handed, z up, dimensions (snapshot, height, y, x).

A module of `formats` only describes what a file holds, as `records.Piece`s. Units, signs, axis directions
and the order of snapshots are then settled once, for every format, by `assembly`.

This module and `options` import no array library, so that the command line starts quickly.
"""
