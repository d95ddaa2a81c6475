import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { fileURLToPath } from "node:url";

import { PNG } from "pngjs";
import { createServer } from "vite";

import { site } from "./support/browser.js";
import { close, numbers, path, readTable, solved, table } from "./support/native.js";

/** Runs in the example's page. It stops the animation, and gives the page its device and some helpers. */
async function prepare() {
  const { gpu, renderer } = await import("/main.js");
  await renderer.setAnimationLoop(null);
  const { device } = gpu;
  const { STORAGE, COPY_SRC, COPY_DST, MAP_READ } = GPUBufferUsage;
  const write = (buffer, values) => device.queue.writeBuffer(buffer, 0, Float32Array.from(values));

  function upload(values) {
    const buffer = device.createBuffer({ size: 4 * values.length, usage: STORAGE | COPY_SRC | COPY_DST });
    write(buffer, values);
    return buffer;
  }

  async function download(buffer) {
    const staging = device.createBuffer({ size: buffer.size, usage: MAP_READ | COPY_DST });
    const encoder = device.createCommandEncoder();
    encoder.copyBufferToBuffer(buffer, 0, staging, 0, buffer.size);
    device.queue.submit([encoder.finish()]);
    await staging.mapAsync(GPUMapMode.READ);
    return Array.from(new Float32Array(staging.getMappedRange()));
  }

  /** Runs frames until the outputs are fresh and the report has this status. */
  async function settle(job, status = "converged") {
    for (let frame = 0; frame < 500; frame++) {
      const isFresh = job.refresh();
      await device.queue.onSubmittedWorkDone();
      if (isFresh && job.report?.status === status) return job.report;
    }
    throw new Error(`the job is not ${status}, but ${job.report?.status}`);
  }
  Object.assign(globalThis, { gpu, write, upload, download, settle });
}

describe("a job on the page's buffers", () => {
  const open = site(fileURLToPath(new URL("../examples/three", import.meta.url)), { webgpu: true, canvas: true, createServer });

  // All share one device, since SwiftShader takes most of the time to compile the shaders.
  test("in the example for three.js", async (t) => {
    const side = 200;
    const page = await open(t, "?count=300", { viewport: { width: side, height: side } });
    // Only a warm solve takes so few.
    await page.getByText(/converged in \d iterations/).waitFor();
    // The particles go 99% of their way in a second.
    await page.waitForTimeout(1500);
    await page.evaluate(prepare);

    await t.test("moves the particles on to a ring", async () => {
      const { data } = PNG.sync.read(await page.screenshot({ style: "p { display: none }" }));
      // The camera sees 3.64 units, and the ring lies between the radii 0.7 and 1.3.
      const lit = [...Array(side * side).keys()].filter((k) => data[4 * k] + data[4 * k + 2] > 150);
      const radii = lit.map((k) => 3.64 * Math.hypot((k % side) / side - 0.5, k / side / side - 0.5));
      assert(lit.length > (side * side) / 20, `only ${lit.length} pixels are lit`);
      assert.equal(radii.filter((radius) => radius < 0.4 || radius > 1.6).length, 0);
    });

    await t.test("fills a field of each particle, and follows a move within one frame", async () => {
      const problem = { source: numbers(3 * 301, 1), target: numbers(3 * 203, 2), epsilon: 0.01 };
      const file = path("txt");
      solved(table(problem.source, 3), table(problem.target, 3), "--epsilon", problem.epsilon, "--map", file);
      const map = readTable(file);
      const found = await page.evaluate(async ({ source, target, epsilon }) => {
        // Each particle is its position, a number that is not ours, and its goal.
        const records = Array.from({ length: source.length / 3 }, (_, i) => [...source.slice(3 * i, 3 * i + 3), i, 0, 0, 0]);
        const particles = upload(records.flat());
        const targets = upload(target);
        const rows = { buffer: particles, stride: 7 };
        const job = gpu.createJob({ source: rows, target: targets, map: { ...rows, offset: 4 }, dimension: 3, epsilon }, { tolerance: 1e-4 });
        const cold = await settle(job);
        const first = await download(particles);
        write(targets, target.map((x) => x + 0.5));
        write(particles, records.flatMap(([x, y, z, i]) => [x + 0.5, y + 0.5, z + 0.5, -i, 0, 0, 0]));
        const isFresh = job.refresh();
        const second = await download(particles);
        const warm = await settle(job);
        job.destroy();
        return { cold, warm, isFresh, first, second };
      }, problem);
      const fields = (records, ...wanted) => records.filter((_, k) => wanted.includes(k % 7));
      close(fields(found.first, 4, 5, 6), map, 5e-3, "the map");
      assert.deepEqual(fields(found.first, 0, 1, 2), [...problem.source]);
      assert(fields(found.second, 3).every((value, i) => value === -i));
      // Moving both clouds moves the map with them.
      assert(found.isFresh);
      close(fields(found.second, 4, 5, 6), map.map((x) => x + 0.5), 5e-3, "the next frame's map");
      assert(found.warm.iterations < found.cold.iterations / 2);
    });

    await t.test("takes weights and new problems, and outlives a NaN", async () => {
      const { weighed, spoilt, mended, longer, f, g } = await page.evaluate(async () => {
        // Smaller problems would need a shader of their own.
        const repeated = (values) => upload(Array(100).fill(values).flat());
        const [source, map, f] = [[0, 0, 0], [7, 7, 7], [0]].map(upload);
        const g = repeated([0, 0]);
        const problem = { source, target: repeated([1, 0, 0, 5, 0, 0]), targetWeights: repeated([3, 1]), normalize: true, map, f, g, dimension: 3, epsilon: 1 };
        const job = gpu.createJob(problem);
        const mapOnce = (status) => settle(job, status).then(() => download(map));
        const found = { weighed: await mapOnce(), f: await download(f), g: await download(g) };
        write(source, [NaN]);
        write(map, [9, 9, 9]);
        found.spoilt = await mapOnce("invalid_input");
        write(source, [0]);
        found.mended = await mapOnce();
        job.update({ source, target: repeated([1, 1, 0, 2, 1, 0, 6, 1, 0]), map, dimension: 3, epsilon: 0.5 });
        job.reset();
        return { ...found, longer: await mapOnce() };
      });
      close([...weighed, ...spoilt, ...mended, ...longer], [2, 0, 0, 9, 9, 9, 2, 0, 0, 3, 1, 0], 1e-3, "a map");
      close(g.slice(0, 2).map((potential) => potential + f[0]), [1, 25], 1e-3, "the potentials");
    });

    await t.test("refuses bad buffers by their names", async () => {
      const messages = await page.evaluate(async () => {
        const buffer = upload([...Array(600).keys()].map(Math.sin));
        const good = { source: buffer, target: buffer, dimension: 3, epsilon: 1 };
        const failure = (attempt) => Promise.try(attempt).then(() => "none", (error) => `${error.kind}: ${error.message}`);
        const changes = [
          { source: [0, 1] },
          { target: gpu.device.createBuffer({ size: 24, usage: GPUBufferUsage.VERTEX }) },
          { source: { buffer, count: 201 } },
          { source: { buffer, stride: 1 } },
          { map: { buffer, offset: 1 } },
          { map: { buffer, strides: 2 } },
          { epsilon: undefined },
          { eps: 1 },
        ];
        const messages = await Promise.all(changes.map((change) => failure(() => gpu.createJob({ ...good, ...change }))));
        const other = await (await navigator.gpu.requestAdapter()).requestDevice();
        const foreign = other.createBuffer({ size: 2400, usage: GPUBufferUsage.STORAGE });
        messages.push(await failure(() => settle(gpu.createJob({ ...good, source: foreign }))));
        const job = gpu.createJob(good);
        await settle(job);
        buffer.destroy();
        messages.push(await failure(() => settle(job, "never")));
        job.destroy();
        return [...messages, await failure(() => job.refresh())];
      });
      for (const [index, pattern] of [
        /^invalid_input: problem.source must be a GPUBuffer/,
        /problem.target lacks the STORAGE usage/,
        /problem.source needs 201 rows, but its buffer has room for 200/,
        /problem.source.stride must be/,
        /problem.map needs 200 rows/,
        /problem.map.strides has no meaning/,
        /problem.epsilon must be given/,
        /problem.eps has no meaning/,
        /^device: a buffer of the problem cannot be used/,
        /^device: .*destroyed/s,
        /the job has been destroyed/,
      ].entries()) {
        assert.match(messages[index], pattern);
      }
    });
  });
});
