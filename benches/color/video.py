"""Measures the flicker and the time of `sinkhorn transfer` on a 1080p clip.

    python benches/color/video.py target/release/sinkhorn FIRST SECOND REFERENCE

Needs numpy and ffmpeg. The clip shows each of two photos for two seconds with sensor noise, and
then fades out for one. The time is set against that of ffmpeg's lut3d filter, both with ffmpeg's
default encoding and with ours.
"""

import argparse
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

RATE = 24
ENCODING = ["-preset", "faster", "-crf", "18", "-bf", "0"]
FFMPEG = ["ffmpeg", "-v", "error", "-y"]


def timed(*command: str | Path) -> float:
    start = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start


def film(photos: list[Path], clip: Path) -> None:
    still = "scale=1920:1080:out_color_matrix=bt709,setsar=1,format=yuv420p,loop={}:1"
    graph = (
        f"[0]{still.format(2 * RATE - 1)}[a];[1]{still.format(3 * RATE - 1)}[b];[a][b]concat,"
        f"settb=1/{RATE},setpts=N,fade=out:{4 * RATE}:{RATE - 1},noise=alls=5:allf=t"
    )
    inputs = [part for photo in photos for part in ("-i", str(photo))]
    options = ["-r", str(RATE), *ENCODING, "-colorspace", "bt709"]
    timed(*FFMPEG, *inputs, "-filter_complex", graph, *options, clip)


def flicker(clip: Path) -> float:
    """The largest step of a channel's mean between two frames of a shot, in 8-bit levels."""
    options = "-sws_flags accurate_rnd+full_chroma_int -pix_fmt gbrp -f rawvideo -"
    command = [*FFMPEG, "-i", str(clip), *options.split()]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as decoder:
        assert decoder.stdout
        means = []
        while frame := decoder.stdout.read(3 * 1920 * 1080):
            means.append(np.frombuffer(frame, np.uint8).reshape(3, -1).mean(axis=1))
    shots = (means[: 2 * RATE], means[2 * RATE : 4 * RATE])
    return max(float(np.abs(np.diff(shot, axis=0)).max()) for shot in shots)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("program", "first", "second", "reference"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--runs", type=int, default=3)
    args = parser.parse_args()

    with tempfile.TemporaryDirectory() as folder:
        clip, out, cube = (Path(folder, name) for name in ("in.mp4", "out.mp4", "look.cube"))
        film([args.first, args.second], clip)
        transfer: list[str | Path] = [args.program.absolute(), "transfer"]
        timed(*transfer, args.first, args.reference, "-o", Path(folder, "a.png"), "--lut", cube)
        lut3d: list[str | Path] = [*FFMPEG, "-i", clip, "-vf", f"lut3d={cube},format=yuv420p"]
        commands: dict[str, list[str | Path]] = {
            "lut3d, default encoding": [*lut3d, out],
            "lut3d, our encoding": [*lut3d, *ENCODING, out],
            "sinkhorn": [*transfer, clip, args.reference, "-o", out],
            "sinkhorn --follow": [*transfer, clip, args.reference, "-o", out, "--follow"],
        }
        print(f"{'':24} {'seconds':>8} {'flicker':>8}\n{'the clip':33} {flicker(clip):8.2f}")
        for name, command in commands.items():
            seconds = statistics.median(timed(*command) for _ in range(args.runs))
            print(f"{name:24} {seconds:8.1f} {flicker(out):8.2f}", flush=True)


if __name__ == "__main__":
    main()
