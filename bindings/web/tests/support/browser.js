import assert from "node:assert/strict";
import { after, before } from "node:test";

import { chromium } from "playwright-core";
import { preview } from "vite";

export const { APP, CHROMIUM, SINKHORN } = process.env;
assert(APP && CHROMIUM && SINKHORN, "run these tests through scripts/test-web");

const WEBGPU = ["--enable-unsafe-webgpu", "--use-webgpu-adapter=swiftshader"];
/** Without these, drawing to a canvas loses the device. */
const CANVAS = ["--enable-features=Vulkan", "--use-vulkan=swiftshader", "--use-angle=swiftshader"];

/** Serves a folder to a browser, for the tests of one suite: its files as they are, or through Vite's `createServer`. */
export function site(folder, { webgpu, canvas, createServer }) {
  let browser, server;
  before(async () => {
    const address = { host: "127.0.0.1", port: 0 };
    const options = { appType: "mpa", configFile: false, logLevel: "error" };
    server = createServer
      ? await (await createServer({ ...options, root: folder, server: address, optimizeDeps: { entries: "index.html", force: true } })).listen()
      : await preview({ ...options, build: { outDir: folder }, preview: address });
    const args = ["--disable-quic", ...(webgpu ? WEBGPU : []), ...(canvas ? CANVAS : [])];
    browser = await chromium.launch({ executablePath: CHROMIUM, args });
  });
  after(() => Promise.all([browser?.close(), server?.close()]));

  /** Opens a page, and fails the test if that has an uncaught error or asks another host for anything. */
  return async (test, path, options = {}) => {
    const [context, faults] = [await browser.newContext(options), []];
    const [origin] = server.resolvedUrls.local;
    const page = await context.newPage();
    page.setDefaultTimeout(180_000);
    page.on("pageerror", (error) => faults.push(error.message));
    page.on("console", (message) => {
      if (message.type() === "error" || /WGSL|\[Invalid /.test(message.text())) faults.push(message.text());
    });
    context.on("request", (request) => {
      if (!request.url().startsWith(origin) || request.method() !== "GET") faults.push(request.url());
    });
    test.after(async () => {
      await context.close();
      assert.deepEqual(faults, []);
    });
    await page.goto(origin + path);
    const hasAdapter = await page.evaluate(async () => Boolean(await navigator.gpu?.requestAdapter()));
    assert.equal(hasAdapter, webgpu, "the tests need a Chromium with SwiftShader, such as Debian's");
    return page;
  };
}

/** Runs in a page or a worker. The next device to record work is lost after a few more submits. */
export function loseDeviceSoon() {
  const { createCommandEncoder } = GPUDevice.prototype;
  let left = 3;
  GPUDevice.prototype.createCommandEncoder = function (...rest) {
    if (--left === 0) {
      GPUDevice.prototype.createCommandEncoder = createCommandEncoder;
      this.destroy();
    }
    return createCommandEncoder.apply(this, rest);
  };
}
