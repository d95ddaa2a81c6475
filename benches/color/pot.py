"""Compares `sinkhorn transfer` with the method of POT's colour adaptation example.

    python benches/color/pot.py target/release/sinkhorn IMAGE REFERENCE

Needs numpy, scipy, pillow and POT, on Linux or macOS. Both sides are timed from file to file. POT runs
only what one result takes: Sinkhorn, in one direction. Its import is not timed.
"""

import resource
import statistics
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from measures import arguments, distance, read, time_sinkhorn
from PIL import Image


def peak_bytes_of_children() -> int:
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    return peak if sys.platform == "darwin" else 1024 * peak


def time_pot(image: Path, reference: Path, out: Path) -> float:
    # Imported late, because a child's peak memory is never less than its parent's at its start.
    import ot

    start = time.perf_counter()
    pixels = read(image)
    colors = pixels.reshape(-1, 3) / 256
    random = np.random.default_rng(0)
    transport = ot.da.SinkhornTransport(reg_e=0.1)
    transport.fit(
        Xs=random.choice(colors, 500),
        Xt=random.choice(read(reference).reshape(-1, 3), 500) / 256,
    )
    moved = transport.transform(Xs=colors)
    result = (256 * moved).clip(0, 255).astype(np.uint8).reshape(pixels.shape)
    Image.fromarray(result).save(out, quality=95, subsampling=0)
    return time.perf_counter() - start


def main() -> None:
    args = arguments(__doc__)

    with tempfile.TemporaryDirectory() as folder:
        ours, theirs = Path(folder, "sinkhorn.jpg"), Path(folder, "pot.jpg")
        our_time = statistics.median(
            time_sinkhorn(args.program, args.image, args.reference, ours) for _ in range(5)
        )
        peak = peak_bytes_of_children()
        their_time = time_pot(args.image, args.reference, theirs)

        image, reference = read(args.image), read(args.reference)
        print(f"{'':8} {'seconds':>8} {'distance':>9}")
        print(f"{'before':8} {'':8} {distance(image, reference):9.1f}")
        for name, seconds, out in (
            ("sinkhorn", our_time, ours),
            ("POT", their_time, theirs),
        ):
            print(f"{name:8} {seconds:8.2f} {distance(read(out), reference):9.1f}")
    print(f"sinkhorn is {their_time / our_time:.0f} times as fast")
    print(f"its peak memory is {peak / 1e6:.0f} MB, {peak / image.nbytes:.1f} times the image")


if __name__ == "__main__":
    main()
