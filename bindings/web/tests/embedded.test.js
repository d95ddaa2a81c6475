import assert from "node:assert/strict";
import { describe, test } from "node:test";

import { APP, site } from "./support/browser.js";
import { cases, look, photo } from "./support/cases.js";
import { close, native, numbers, path, png, readPng } from "./support/native.js";

describe("a Rust app in a page", () => {
  const open = site(APP, { webgpu: true });

  async function run(t, ...call) {
    const page = await open(t, "plain.html");
    return page.evaluate(async ([name, ...rest]) => {
      const app = (await import("./embedded/embedded.js")).default();
      await app({ module_or_path: "embedded/embedded_bg.wasm" });
      return app[name](...rest);
    }, call);
  }

  test("a job writes the map into the app's buffer", async (t) => {
    const { call: [, { source, target, epsilon }], expected } = cases.points;
    close(await run(t, "job", source, target, epsilon), ...expected.map, "the map");
  });

  test("a texture is recoloured as a file is", async (t) => {
    const out = path("png");
    native("transfer", png(photo), png(look), "-o", out, "--lut", path("cube"));
    close(await run(t, "textures", photo.data, look.data, photo.width), readPng(out).data, 2.5 / 255, "a pixel");
  });

  test("a blocking call on the GPU is an error, and auto blocks on the CPU", async (t) => {
    const [opening, solve, map, awaitedMap, auto] = await run(t, "blocking", numbers(12_000, 1), numbers(12_000, 2));
    for (const error of [opening, solve, map]) assert.match(error, /cannot block.*_async/);
    assert.deepEqual([awaitedMap, auto], ["gpu", "cpu"]);
  });
});
