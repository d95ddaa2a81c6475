"""Times the npm package's CPU backend in Node against one native thread.

bindings/web/build && python benches/peers/wasm.py [FOLDER]     # a folder of problems, as for run.py
"""

import os
import sys
from pathlib import Path

import generated
import ours
import problems

TOLERANCE = 1e-4
RUNS = 40
# The two take turns, since a shared machine is slow for seconds at a time.
TURNS = 4


def main() -> None:
    workers = [ours.build(), Path(__file__).parents[2] / "bindings/web/bench.js"]
    os.environ["RAYON_NUM_THREADS"] = "1"
    print("| problem | native, ms | WebAssembly, ms | ratio |\n|" + "---|" * 4)
    for each in problems.from_folder(Path(sys.argv[1])) if sys.argv[1:] else generated.problems():
        turns = TURNS * workers
        replies = [ours.Worker(path).solve(each, "cpu", TOLERANCE, RUNS) for path in turns]
        if any(reply["error"] > TOLERANCE for reply in replies):
            sys.exit(f"{each.name} missed the tolerance: {replies}")
        native, wasm = (1e3 * min(reply["seconds"] for reply in replies[k::2]) for k in (0, 1))
        print(f"| {each.name} | {native:.3g} | {wasm:.3g} | {wasm / native:.1f} |", flush=True)


if __name__ == "__main__":
    main()
