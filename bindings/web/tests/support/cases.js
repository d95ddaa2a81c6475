// One call of each kind, with the fields that its result must have and how nearly.
import { readFileSync } from "node:fs";

import { native, numbers, path, picture, png, readCube, readPng, readTable, table } from "./native.js";

const exactly = ["--tolerance", 1e-7];
const options = { tolerance: 1e-4 };

function transport(problem, flags, outputs = []) {
  const files = outputs.map(() => path("txt"));
  const asked = outputs.flatMap((output, k) => [`--${output}`, files[k]]);
  const truth = native("solve", ...flags, "--epsilon", problem.epsilon, ...exactly, ...asked);
  return {
    call: ["solve", problem, { ...options, ...Object.fromEntries(outputs.map((output) => [output, true])) }],
    expected: {
      transportCost: [truth.transport_cost, 1e-3],
      regularizedCost: [truth.regularized_cost, 1e-3],
      ...Object.fromEntries(outputs.map((output, k) => [output, [readTable(files[k]), 5e-3]])),
    },
  };
}

function clouds(dimension) {
  const [source, target] = [numbers(301 * dimension, 1), numbers(203 * dimension, 2).map((x) => x * x)];
  return [{ source: Float32Array.from(source), target, dimension }, [table(source, dimension), table(target, dimension)]];
}

const [plane, planeFiles] = clouds(2);
const [wide, wideFiles] = clouds(40);
const costs = numbers(70 * 45, 3);
const bump = (x, y) => numbers(20 * 20, 4).map((noise, k) => Math.exp(-((k % 20 - x) ** 2 + (k / 20 - y) ** 2) / 12) + noise / 100);
const bumps = [bump(5, 6), bump(14, 12)];
const [grid, gridFiles] = [{ grid: [20, 20], spacing: [1 / 19, 1 / 19], epsilon: 0.004 }, bumps.map((cells) => table(cells, 20))];

export const [photo, look] = [picture(128, 96, [0.6, 0.8, 1]), picture(128, 64, [1, 0.6, 0.3])];

function barycenter(problem, flags, field) {
  const file = path("txt");
  native("barycenter", ...flags, "--weights", "0.3,0.7", "--epsilon", problem.epsilon, "--tolerance", 1e-5, "-o", file);
  return { call: ["barycenter", { ...problem, weights: [0.3, 0.7] }, options], expected: { [field]: [readTable(file), 1e-2] } };
}

function colors(cube) {
  const [out, lut] = [path("png"), path("cube")];
  native("transfer", png(photo), png(look), "--strength", 0.8, "-o", out, ...(cube ? ["--lut", lut] : []));
  return {
    call: ["transferColors", photo, look, { strength: 0.8, cube }],
    expected: {
      data: [readPng(out).data, 2.5 / 255],
      ...(cube && { cube: [readCube(readFileSync(lut, "utf8")), 1e-2] }),
    },
  };
}

export const cases = {
  points: transport({ ...plane, epsilon: 0.002 }, planeFiles, ["map"]),
  "wide, unbalanced points": transport(
    { ...wide, cost: "cosine", epsilon: 0.02, sourceRho: 0.5, targetRho: 1 },
    [...wideFiles, "--cost", "cosine", "--rho", "0.5,1"],
  ),
  "a cost matrix": transport({ costs: Float32Array.from(costs), columns: 45, epsilon: 0.02 }, ["--cost-matrix", table(costs, 45)], ["plan"]),
  "a grid": transport(
    { ...grid, sourceWeights: bumps[0], targetWeights: Float64Array.from(bumps[1]), normalize: true },
    ["--grid", ...gridFiles, "--normalize"],
  ),
  "a divergence": {
    call: ["divergence", { ...plane, epsilon: 0.01 }, options],
    expected: { value: [native("solve", ...planeFiles, "--epsilon", 0.01, "--divergence", ...exactly).divergence, 1e-3] },
  },
  "a barycentre": barycenter({ ...grid, histograms: bumps }, ["--grid", ...gridFiles], "masses"),
  "colours with the grain kept": colors(false),
  "colours with a table": colors(true),
};
