// Drives the page and a job in Firefox, for scripts/test-firefox. Playwright drives only a Firefox of its own.
import assert from "node:assert/strict";
import { after, before, describe, test } from "node:test";
import { fileURLToPath } from "node:url";

import { launch } from "puppeteer-core";
import { preview } from "vite";

const { FIREFOX } = process.env;
assert(FIREFOX, "run these tests through scripts/test-firefox");
const timeout = 300_000;

/** Runs in a page. It maps two points on to two others, between buffers. */
async function mapInBuffers() {
  const { openGpu } = await import("/dist/index.js");
  const { device, createJob } = await openGpu();
  const { STORAGE, COPY_SRC, COPY_DST, MAP_READ } = GPUBufferUsage;
  const [source, target, map] = [[0, 1], [3, 2], [0, 0]].map((values) => {
    const buffer = device.createBuffer({ size: 8, usage: STORAGE | COPY_SRC | COPY_DST });
    device.queue.writeBuffer(buffer, 0, Float32Array.from(values));
    return buffer;
  });
  const job = createJob({ source, target, map, dimension: 1, epsilon: 0.01 });
  while (!job.refresh()) await device.queue.onSubmittedWorkDone();
  const staging = device.createBuffer({ size: 8, usage: MAP_READ | COPY_DST });
  const encoder = device.createCommandEncoder();
  encoder.copyBufferToBuffer(map, 0, staging, 0, 8);
  device.queue.submit([encoder.finish()]);
  await staging.mapAsync(GPUMapMode.READ);
  return [job.report.status, ...Array.from(new Float32Array(staging.getMappedRange()), (x) => x.toFixed(2))];
}

for (const backend of ["cpu", "gpu"]) {
  describe(`Firefox ${backend === "gpu" ? "with" : "without"} WebGPU`, () => {
    const where = backend === "gpu" ? /on WebGPU/ : /on the CPU/;
    const faults = [];
    let browser, server, page;

    before(async () => {
      const build = { outDir: fileURLToPath(new URL("..", import.meta.url)) };
      server = await preview({ build, appType: "mpa", preview: { host: "127.0.0.1", port: 0 }, configFile: false, logLevel: "error" });
      // On Linux, Firefox has WebGPU off, and refuses a software adapter.
      const extraPrefsFirefox = { "dom.webgpu.enabled": backend === "gpu", "gfx.webgpu.ignore-blocklist": true };
      browser = await launch({ browser: "firefox", executablePath: FIREFOX, extraPrefsFirefox, timeout, protocolTimeout: timeout });
      page = await browser.newPage();
      page.setDefaultTimeout(timeout);
      page.on("pageerror", (error) => faults.push(error.message));
      await page.goto(`${server.resolvedUrls.local[0]}site/index.html#device`);
      await page.waitForSelector("#trials tbody");
      await page.waitForSelector(`#backend [value=${backend}]:enabled`, { timeout: 30_000 });
      await page.select("#backend", backend);
    });
    after(async () => {
      await Promise.all([browser?.close(), server?.close()]);
      assert.deepEqual(faults, []);
    });

    /** Shows a view, and returns what it says once its work has ended. */
    async function outcome(view, button) {
      await page.click(`nav [href="#${view}"]`);
      await page.waitForSelector(`[data-view=${view}]`, { visible: true });
      if (button) await page.click(button);
      const line = await page.waitForSelector(`#${view}-status[aria-busy=false]`);
      assert.equal(await page.$eval("#fallback", (notice) => notice.textContent), "");
      return line.evaluate((line) => line.textContent);
    }

    test("agrees with the reference backend", async (t) => {
      assert.match(await outcome("device", "#test-run"), new RegExp(`All ${backend === "gpu" ? 8 : 4} checked results`));
      t.diagnostic(await page.$eval("#report", (report) => report.textContent));
    });
    test("recolours", async () => assert.match(await outcome("color"), where));
    test("rearranges", async () => assert.match(await outcome("rearrange"), /Matched/));
    test("races", async () => assert.match(await outcome("race"), where));
    if (backend === "gpu") {
      test("maps between a page's buffers", async () => assert.deepEqual(await page.evaluate(mapInBuffers), ["converged", "2.00", "3.00"]));
    }
  });
}
