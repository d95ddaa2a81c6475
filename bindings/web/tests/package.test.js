import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { before, describe, test } from "node:test";
import { pathToFileURL } from "node:url";
import { gzipSync } from "node:zlib";

import { build, createServer } from "vite";
import { createServer as createServer7 } from "vite-7";

import { APP, loseDeviceSoon, site } from "./support/browser.js";
import { cases, look, photo } from "./support/cases.js";
import { close, numbers, readCube } from "./support/native.js";

const installed = createRequire(join(APP, "index.html"));
globalThis.sinkhorn = await import(pathToFileURL(installed.resolve("sinkhorn-wgpu")));
const { barycenter, divergence, divergenceBatch, exact, solve, solveBatch, transferColors } = sinkhorn;

const small = { source: [0, 1], target: [2, 3], dimension: 1, epsilon: 0.01 };
const slow = { source: numbers(3000, 5), target: numbers(3000, 6).map(Math.sqrt), dimension: 2, epsilon: 1e-4 };

/** These run in Node and in pages alike. */
const call = ([name, ...rest]) => sinkhorn[name](...rest);
const failure = ([name, ...rest]) => sinkhorn[name](...rest).then(() => "none", (error) => `${error.kind}: ${error.message}`);

async function abortedByATimer([problem, backend]) {
  const controller = new AbortController();
  let [calls, timer] = [0];
  const onProgress = () => {
    calls++;
    timer ??= setTimeout(() => controller.abort(), 30);
  };
  const endless = { backend, omega: 1, warmup: false, tolerance: 1e-4, signal: controller.signal, onProgress };
  const error = await sinkhorn.solve(problem, endless).catch((error) => error);
  const callsThen = calls;
  await new Promise((resolve) => setTimeout(resolve, 100));
  return [error.name, calls - callsThen];
}

/** Each against its closed form, as `[found, expected]`. */
async function productsAndAnalysis(backend) {
  const shift = { source: [0, 1], target: [2, 3], dimension: 1, epsilon: 0.01 };
  const solved = await sinkhorn.solve(shift, { backend, apply: [10, 1, 20, 1], interpolate: [0.25] });
  const { thetaSquared } = await sinkhorn.analyze({ costs: [0, 1, 1, 0], columns: 2, epsilon: 1 }, { backend });
  return [
    [[...solved.product], [5, 0.5, 10, 0.5]],
    [[...solved.interpolations[0].points], [0.5, 1.5]],
    [[thetaSquared], [Math.tanh(0.5) ** 2]],
  ];
}

/** On a line, the cheapest matching pairs the points in their order. */
async function matchesInOrder(run, backend) {
  const source = Array.from(numbers(3000, 1));
  const target = Array.from(numbers(3000, 2), Math.sqrt);
  const inPlane = (line) => line.flatMap((x) => [x, -x]);
  const found = await run(["exact", { source: inPlane(source), target: inPlane(target), dimension: 2 }, { backend }]);
  const sorted = (line) => line.toSorted((a, b) => a - b);
  const order = [...source.keys()].sort((i, k) => source[i] - source[k]);
  assert.deepEqual(order.map((i) => target[found.matching[i]]), sorted(target));
  const cost = order.reduce((sum, i) => sum + 2 * (source[i] - target[found.matching[i]]) ** 2, 0) / source.length;
  close(found.transportCost, cost, 1e-10, "the cost");
  assert(found.status === "converged" && found.gap <= 1e-10 * cost);
}

async function agrees(run, { call: [name, ...rest], expected }, backend, used) {
  const result = await run([name, ...rest.slice(0, -1), { ...rest.at(-1), backend }]);
  assert.deepEqual([result.status, result.backend], ["converged", used]);
  for (const [field, [truth, share]] of Object.entries(expected)) {
    close(field === "cube" ? readCube(result.cube) : result[field], truth, share, field);
  }
}

/** The app is tests/app/bundled.ts, in a browser without WebGPU. */
async function assertAppRuns(page) {
  await page.waitForFunction(() => document.title);
  assert.equal(await page.title(), "converged 4.00 1,0 no_gpu");
}

/** Problems of three kinds, in one call. */
async function batchAgrees(run, backend) {
  const members = [cases.points, cases["a cost matrix"], cases["a grid"]];
  const solutions = await run(["solveBatch", members.map(({ call }) => call[1]), { backend, tolerance: 1e-4 }]);
  assert.deepEqual(solutions.map(({ status }) => status), ["converged", "converged", "converged"]);
  members.forEach(({ expected }, k) => close(solutions[k].transportCost, ...expected.transportCost, `cost ${k}`));
}

for (const module of ["sinkhorn.wasm", "exact.wasm", "job.wasm"]) {
  test(`${module} is at most 500 kB gzipped`, (t) => {
    const bytes = gzipSync(readFileSync(installed.resolve(`sinkhorn-wgpu/${module}`))).length;
    t.diagnostic(`${bytes} bytes`);
    assert(bytes <= 500_000, `it is ${bytes} bytes`);
  });
}

describe("in Node", () => {
  for (const [name, expected] of Object.entries(cases)) {
    test(`${name} as natively`, () => agrees(call, expected, "auto", "cpu"));
  }

  test("the README's examples print what they say, and let Node exit", () => {
    const text = readFileSync(new URL("../README.md", import.meta.url), "utf8");
    const examples = [...text.matchAll(/```js\n(.*?)```/gs)].map(([, code]) => code).filter((code) => code.includes("console.log"));
    assert(examples.length > 0);
    for (const code of examples) {
      writeFileSync(join(APP, "example.js"), code);
      const printed = execFileSync("node", ["example.js"], { cwd: APP, encoding: "utf8", timeout: 60_000 });
      assert.deepEqual(printed.trim().split("\n"), [...code.matchAll(/console\.log.* \/\/ (.*)/g)].map(([, line]) => line));
    }
  });

  test("products, interpolations and analyses match their closed forms", async () => {
    for (const [found, expected] of await productsAndAnalysis("cpu")) close(found, expected, 1e-3, "a product");
    assert.match(await failure(["solve", small, { apply: [1, 2, 3] }]), /^invalid_input: options.apply has 3 numbers/);
  });

  test("gradients, kernels, free barycentres and warm starts match their closed forms", async () => {
    const { gradients } = await divergence(small, { gradients: true });
    close(gradients.source, [-2, -2], 1e-3, "the gradient");
    close((await solve(small, { gradients: true })).gradients.target, [2, 2], 1e-3, "the gradient");
    close((await solve({ kernel: [4, 1, 1, 1], columns: 2 }, { plan: true, tolerance: 1e-9 })).plan, [2, 1, 1, 2].map((x) => x / 6), 1e-8, "the plan");
    const { points } = await barycenter({ clouds: [[0, 1], [4, 5]], dimension: 1, points: 2, weights: [3, 1], epsilon: 0.01 });
    close(points.sort(), [1, 2], 1e-2, "the points");
    const cold = await solve({ ...slow, epsilon: 1e-3 });
    assert((await solve({ ...slow, epsilon: 1e-3, start: cold })).iterations < cold.iterations / 2);
  });

  test("a batch gives each problem its own result", async () => {
    await batchAgrees(call, "auto");
    const found = await divergenceBatch([small, { ...small, target: [3, 4] }], { gradients: true });
    close(found.flatMap(({ value, gradients }) => [value, gradients.source[0]]), [4, -2, 9, -3], 1e-3, "a divergence");
    assert.deepEqual(await solveBatch([]), []);
  });

  test("a sparse plan has the large entries of the dense one, in order", async () => {
    const { call: [, problem] } = cases.points;
    const { plan, sparsePlan, g } = await solve(problem, { plan: true, sparsePlan: 1e-4 });
    const large = [...plan.keys()].filter((k) => plan[k] > 1e-4);
    assert.deepEqual(Array.from(sparsePlan.rows, (i, k) => i * g.length + sparsePlan.columns[k]), large);
    close(sparsePlan.masses, large.map((k) => plan[k]), 1e-9, "a mass");
  });

  test("masks count and change what lies under them", async () => {
    const top = ({ data, width, height }) => ({ data: data.slice(0, data.length / 2), width, height: height / 2 });
    const maskOf = ({ width, height }) => new Uint8Array(width * height).fill(255, 0, (width * height) / 2);
    const masks = { mask: maskOf(photo), referenceMask: maskOf(look), regrain: false };
    const cropped = await transferColors(top(photo), top(look), { regrain: false });
    const masked = await transferColors(photo, look, masks);
    const everywhere = await transferColors(photo, look, { ...masks, everywhere: true });
    const bottom = ({ data }) => data.slice(data.length / 2);
    for (const result of [masked, everywhere]) close(top(result).data, cropped.data, 1.5 / 255, "a pixel under the mask");
    assert.deepEqual(bottom(masked), bottom(photo));
    assert.notDeepEqual(bottom(everywhere), bottom(photo));
  });

  test("the table as an array holds what the file does", async () => {
    const { table, cube } = await transferColors(photo, look, { table: true, cube: true });
    assert.equal(table.data.length, 4 * table.size ** 3);
    close(table.data.filter((_, k) => k % 4 < 3), readCube(cube), 1e-4, "a texel");
  });

  test("clouds with more pairs than 32 bits can count are solved", async () => {
    const source = numbers(2 * 65_536, 7);
    const { status, transportCost } = await solve({ source, target: source.map((x) => x + 1), dimension: 2, epsilon: 2e-5 }, { tolerance: 0.05 });
    assert.equal(status, "converged");
    close(transportCost, 2, 0.05, "the cost");
  });

  test("an exact solve finds the matching", () => matchesInOrder(call, "auto"));

  test("an exact solve moves a part of the mass, or says why it has no plan", async () => {
    const ones = [1, 1, 1];
    const problem = { source: [0, 5, 9], target: [6, 20, 0], dimension: 1, sourceWeights: ones, targetWeights: ones, mass: 2 };
    const { sparsePlan, matching, plan, map, transportCost } = await exact(problem, { plan: true, map: true });
    assert.deepEqual(Object.values(sparsePlan).map((part) => [...part]), [[0, 1], [2, 0], [1, 1]]);
    assert.deepEqual([matching, transportCost, [...plan], map[1]], [undefined, 1, [0, 0, 1, 1, 0, 0, 0, 0, 0], 6]);
    const { status, note } = await exact({ costs: [1, Infinity, Infinity, 1, Infinity, Infinity, 1, 1, 1], columns: 3 });
    assert.equal(status, "no_solution");
    assert.match(note, /no plan has these marginals/);
  });

  test("an exact solve reports its progress, and a signal ends it after its warm-up too", async () => {
    const controller = new AbortController();
    const onProgress = ({ warmingUp }) => warmingUp || setTimeout(() => controller.abort());
    const problem = { source: numbers(40_000, 1), target: numbers(39_998, 2), dimension: 2 };
    await assert.rejects(exact(problem, { onProgress, signal: controller.signal }), { name: "AbortError" });
  });

  test("not converging is a status", async () => {
    const { status, reason, marginalError } = await solve(slow, { maxIterations: 3 });
    assert(status === "max_iterations" && reason === status && marginalError > 1e-3);
  });

  test("bad input is refused by its name", async () => {
    const pixel = { data: new Uint8Array([1, 2, 3, 255]), width: 1, height: 1 };
    for (const [attempt, message] of [
      [() => solve(), /problem must be an object/],
      [() => solve({}), /needs a source/],
      [() => solve({ ...small, dimension: undefined }), /problem.dimension must be given/],
      [() => solve({ ...small, dimension: 1.5 }), /problem.dimension must be a whole number/],
      [() => solve({ ...small, source: [0, 1, 2], dimension: 2 }), /problem.source must be rows of 2 numbers, but has 3/],
      [() => solve({ ...small, source: [[0], [1]] }), /problem.source must be .* flat array/],
      [() => solve({ ...small, source: [0, null] }), /problem.source must be/],
      [() => solve({ ...small, source: new BigInt64Array(2) }), /problem.source must be/],
      [() => solve({ ...small, target: [2, NaN] }), /target.*NaN/],
      [() => solve({ ...small, sourceWeights: [1] }), /weights/],
      [() => solve({ ...small, epsilon: "1" }), /problem.epsilon must be a number/],
      [() => solve({ ...small, eps: 1 }), /problem.eps has no meaning/],
      [() => solve({ ...small, costs: [1], columns: 1 }), /problem.source has no meaning/],
      [() => solve({ grid: [65_536, 65_536] }), /cells/],
      [() => solve(small, { epsilon: 1 }), /options.epsilon has no meaning/],
      [() => solve(small, { backend: "cuda" }), /options.backend must be one of auto, gpu/],
      [() => solve(small, { omega: 2 }), /omega|ω/],
      [() => solve({ costs: [1], columns: 1 }, { map: true }), /map|positions|points/],
      [() => solve(small, { sparsePlan: -1 }), /threshold is -1/],
      [() => solveBatch(small), /problems must be an array/],
      [() => solveBatch([small, { ...small, eps: 1 }]), /problems\[1\]: problem.eps has no meaning/],
      [() => transferColors(pixel, pixel, { mask: new Uint8Array(4) }), /options.mask has 4 bytes/],
      [() => sinkhorn.openGpu(), /WebGPU is not available/],
      [() => exact(small), /problem.epsilon has no meaning/],
      [() => exact({ grid: [3], mass: 2 }), /the mass is 2/],
      [() => exact({ grid: [3] }, { tolerance: 1 }), /options.tolerance has no meaning/],
      [() => exact({ grid: [3] }, { gapTolerance: -1 }), /tolerance is -1/],
      [() => barycenter({ grid: [3], histograms: [[1, 0, 0], [1]] }), /histograms\[1\] has 1 numbers for 3 cells/],
      [() => transferColors({ ...pixel, width: 2 }, pixel), /picture.data has 4 bytes/],
      [() => transferColors(pixel, pixel, { strength: 2 }), /strength/],
      [() => solve(small, { backend: "gpu" }), /WebGPU is not available/],
    ]) {
      await assert.rejects(attempt, (error) => error instanceof sinkhorn.SinkhornError && error.kind !== "crashed" && message.test(error.message), String(attempt));
    }
  });

  test("a signal or a callback that throws ends a solve", async () => {
    assert.deepEqual(await abortedByATimer([slow, "cpu"]), ["AbortError", 0]);
    await assert.rejects(solve(small, { signal: AbortSignal.abort("early") }), (reason) => reason === "early");
    await assert.rejects(solve(slow, { onProgress: () => assert.fail("mine") }), /mine/);
  });

  test("running out of memory rejects the calls that are under way, and no later one", () => {
    const code = `
      import { solve } from "sinkhorn-wgpu";
      const outcome = (call) => call.then(({ status }) => status, ({ kind }) => kind);
      const huge = () => outcome(solve({ grid: [9000, 9000] }));
      const small = () => outcome(solve({ grid: [2] }));
      const source = Array.from({ length: 3000 }, (_, k) => Math.sin(k));
      let crash;
      const onProgress = () => (crash ??= huge());
      const slow = solve({ source, target: source.map(Math.abs), dimension: 2, epsilon: 1e-5 }, { onProgress, omega: 1, warmup: false });
      console.log(await outcome(slow), await crash, await small(), ...(await Promise.all([huge(), small()])));`;
    const flags = ["--wasm-max-mem-pages=2000", "--unhandled-rejections=none", "--input-type=module", "--eval", code];
    assert.equal(execFileSync("node", flags, { cwd: APP, encoding: "utf8", timeout: 60_000 }), "crashed crashed converged crashed converged\n");
  });
});

describe("in a page with WebGPU", () => {
  const open = site(APP, { webgpu: true });

  test("every kind of call is as natively", async (t) => {
    const page = await open(t, "plain.html");
    for (const [name, expected] of Object.entries(cases).filter(([, { expected }]) => !expected.cube)) {
      await t.test(name, () => agrees((rest) => page.evaluate(call, rest), expected, "gpu", "gpu"));
    }
    await t.test("products, interpolations and analyses", async () => {
      for (const [found, expected] of await page.evaluate(productsAndAnalysis, "gpu")) close(found, expected, 1e-3, "a product");
    });
    await t.test("a batch", () => batchAgrees((rest) => page.evaluate(call, rest), "gpu"));
    await t.test("an exact solve", () => matchesInOrder((rest) => page.evaluate(call, rest), "gpu"));
    await t.test("and after an abort", async () => {
      assert.deepEqual(await page.evaluate(abortedByATimer, [slow, "gpu"]), ["AbortError", 0]);
      await agrees((rest) => page.evaluate(call, rest), cases.points, "gpu", "gpu");
    });
  });

  test("a worker has the GPU too", async (t) => {
    const page = await open(t, "plain.html");
    const inAWorker = (message) =>
      new Promise((resolve, reject) => {
        const worker = new Worker("worker.js", { type: "module" });
        [worker.onmessage, worker.onerror] = [({ data }) => resolve(data), reject];
        worker.postMessage(message);
      });
    await agrees((rest) => page.evaluate(inAWorker, rest), cases["a cost matrix"], "gpu", "gpu");
  });

  test("a lost device fails one solve, and the next opens another", async (t) => {
    const page = await open(t, "plain.html");
    await page.evaluate(loseDeviceSoon);
    assert.match(await page.evaluate(failure, ["solve", slow, { backend: "gpu" }]), /^device: .*lost/);
    await agrees((rest) => page.evaluate(call, rest), cases.points, "gpu", "gpu");
  });

  test("a call that the browser refuses is an error with its cause", async (t) => {
    const page = await open(t, "plain.html");
    await page.evaluate(() => {
      const { createBuffer } = GPUDevice.prototype;
      GPUDevice.prototype.createBuffer = function (descriptor) {
        return createBuffer.call(this, descriptor.usage & GPUBufferUsage.STORAGE ? { ...descriptor, usage: 0 } : descriptor);
      };
    });
    assert.match(await page.evaluate(failure, ["solve", small, { backend: "gpu" }]), /^device: .*refused a call: .*usage/);
  });

  test("auto takes a hardware GPU for large problems, and the CPU if it is lost", async (t) => {
    const page = await open(t, "plain.html");
    await page.evaluate(() => Object.defineProperty(GPUAdapterInfo.prototype, "isFallbackAdapter", { value: false }));
    const large = ["solve", { source: numbers(12_000, 1), target: numbers(12_000, 2), dimension: 2, epsilon: 0.1 }];
    assert.equal((await page.evaluate(call, ["solve", small])).backend, "cpu");
    const first = await page.evaluate(call, large);
    await page.evaluate(loseDeviceSoon);
    const second = await page.evaluate(call, large);
    assert.deepEqual([first.backend, second.backend, second.status], ["gpu", "cpu", "converged"]);
    close(second.transportCost, first.transportCost, 2e-3, "the cost");
  });
});

describe("in a page without WebGPU", () => {
  const open = site(APP, { webgpu: false });
  before(() => build({ root: APP, base: "./", configFile: false, logLevel: "error" }));

  test("auto takes the CPU, which lets the page go on", async (t) => {
    const page = await open(t, "plain.html");
    for (const expected of Object.values(cases)) await agrees((rest) => page.evaluate(call, rest), expected, "auto", "cpu");
    assert.match(await page.evaluate(failure, ["solve", small, { backend: "gpu" }]), /^no_gpu: .*WebGPU is not available/);
    assert.deepEqual(await page.evaluate(abortedByATimer, [slow, "auto"]), ["AbortError", 0]);
  });

  test("an app passes the type checker and a bundler", async (t) => {
    const flags = "--ignoreConfig --noEmit --strict --target es2022 --module nodenext --lib es2022,dom".split(" ");
    const [, example] = /```js\n(.*?)```/s.exec(readFileSync(new URL("../README.md", import.meta.url), "utf8"));
    writeFileSync(join(APP, "readme.ts"), example);
    execFileSync("npx", ["tsc", ...flags, join(APP, "bundled.ts"), join(APP, "readme.ts")], { stdio: "inherit" });
    await assertAppRuns(await open(t, "dist/index.html"));
  });
});

for (const [version, start] of [[7, createServer7], [8, createServer]]) {
  describe(`under the dev server of Vite ${version}`, () => {
    const open = site(APP, { webgpu: false, createServer: start });
    test("an app finds all three modules", async (t) => assertAppRuns(await open(t, "index.html")));
  });
}
