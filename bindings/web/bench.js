#!/usr/bin/env node
// The package's side of benches/peers/wasm.py. It answers as benches/speed/worker.rs does.
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";

import { solve } from "sinkhorn-wgpu";

const { folder, cost, epsilon, backend, tolerance, runs } = JSON.parse(process.argv[3]);

/** Reads what NumPy writes for floats in C order. */
function read(name) {
  const bytes = readFileSync(join(folder, `${name}.npy`));
  const start = 10 + bytes.readUInt16LE(8);
  const header = bytes.toString("latin1", 10, start);
  const Values = header.includes("<f4") ? Float32Array : Float64Array;
  return [new Values(new Uint8Array(bytes.subarray(start)).buffer), Number(/, (\d+)\)/.exec(header)?.[1])];
}

function geometry() {
  if (cost === "stored") {
    const [costs, columns] = read("costs");
    return { costs, columns };
  }
  const [[source, dimension], [target]] = [read("x"), read("y")];
  return { source, target, dimension, cost };
}

const problem = { ...geometry(), sourceWeights: read("a")[0], targetWeights: read("b")[0], epsilon };
let [seconds, solution] = [Infinity];
for (let run = 0; run < runs; run++) {
  const start = performance.now();
  solution = await solve(problem, { backend, tolerance });
  seconds = Math.min(seconds, (performance.now() - start) / 1000);
}
for (const name of ["f", "g"]) writeFileSync(join(folder, `${name}.bin`), solution[name]);
console.log(JSON.stringify({ seconds, iterations: solution.iterations, status: solution.status }));
