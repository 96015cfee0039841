"""Rebuild the built-in calibration from the synthetic observations. Needs the extra `calibrate`.

python workflows/build_calibration.py DATA/observed
"""

import argparse
from pathlib import Path

import horvel_dask as hv

RUNS = ("quiet", "network", "active", "bipolar")
STEPS, SEED = 4_800, 0
BUILT_IN = Path(__file__).parents[1] / "horvel_dask" / "_data" / "calibration.npz"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help=f"holds {', '.join(RUNS)}")
    parser.add_argument("-o", "--output", type=Path, help="default: the package's own file")
    parser.add_argument("--leave-out", choices=RUNS, help="a run to score on; needs --output")
    arguments = parser.parse_args()
    if arguments.leave_out and not arguments.output:
        parser.error("--leave-out needs --output, so that the built-in calibration stays whole")
    pairs = [
        (arguments.folder / run / f"{kind}.nc", arguments.folder / run / "truth.nc")
        for run in RUNS
        if run != arguments.leave_out
        for kind in ("maps", "inversion")
    ]
    scores = hv.calibrate(pairs, arguments.output or BUILT_IN, steps=STEPS, seed=SEED, overwrite=True)
    for kind, by_level in scores.items():
        print(kind, by_level)


if __name__ == "__main__":
    main()
