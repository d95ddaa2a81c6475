"""Sets `sinkhorn transfer` beside color-matcher and Pitié's transfer with regrain.

    python benches/color/peers.py target/release/sinkhorn IMAGE REFERENCE

Needs numpy, scipy, pillow, color-matcher and python-color-transfer. Each side is timed from file to
PNG file, without Python's imports. Every method of color-matcher is run, and the closest is marked.
"""

import statistics
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from color_matcher import ColorMatcher
from measures import Pixels, arguments, distance, grain_growth, read, time_sinkhorn
from PIL import Image
from python_color_transfer.color_transfer import ColorTransfer

Method = Callable[[Pixels, Pixels], Pixels]

COLOR_MATCHER = ("hm", "reinhard", "mvgd", "mkl", "hm-mvgd-hm", "hm-mkl-hm")
RUNS = 3


def color_matcher(method: str, image: Pixels, reference: Pixels) -> Pixels:
    result = ColorMatcher().transfer(src=image.copy(), ref=reference.copy(), method=method)
    return np.asarray(np.real(result).round().clip(0, 255), np.uint8)


def pitie(image: Pixels, reference: Pixels) -> Pixels:
    return np.asarray(ColorTransfer().pdf_transfer(image, reference, regrain=True), np.uint8)


def time_peer(method: Method, image: Path, reference: Path, out: Path) -> float:
    start = time.perf_counter()
    Image.fromarray(method(read(image), read(reference))).save(out, compress_level=1)
    return time.perf_counter() - start


def main() -> None:
    args = arguments(__doc__)
    image, reference = read(args.image), read(args.reference)

    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "out.png")
        files = (args.image, args.reference, out)
        runners = {
            "sinkhorn": partial(time_sinkhorn, args.program, *files),
            "sinkhorn --no-regrain": partial(time_sinkhorn, args.program, *files, "--no-regrain"),
            "Pitié with regrain": partial(time_peer, pitie, *files),
        }
        for name in COLOR_MATCHER:
            runners[name] = partial(time_peer, partial(color_matcher, name), *files)
        rows = {}
        for name, run in runners.items():
            seconds = statistics.median(run() for _ in range(RUNS))
            rows[name] = (distance(read(out), reference), grain_growth(image, read(out)), seconds)

    closest = min(COLOR_MATCHER, key=lambda name: rows[name])
    print(f"{'':22} {'distance':>8} {'grain':>6} {'seconds':>8}")
    print(f"{'before':22} {distance(image, reference):8.1f}")
    for name, (levels, growth, seconds) in rows.items():
        mark = "  color-matcher's closest" if name == closest else ""
        print(f"{name:22} {levels:8.1f} {growth:6.2f} {seconds:8.2f}{mark}")


if __name__ == "__main__":
    main()
