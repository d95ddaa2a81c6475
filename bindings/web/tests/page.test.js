import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { copyFileSync, mkdirSync, readFileSync } from "node:fs";
import { describe, test } from "node:test";
import { fileURLToPath } from "node:url";

import { SINKHORN, loseDeviceSoon, site } from "./support/browser.js";
import { look, photo } from "./support/cases.js";
import { close, native, path, picture, png, readCube, readPng } from "./support/native.js";

const SITE = fileURLToPath(new URL("../site", import.meta.url));
const SCREENSHOTS = fileURLToPath(new URL("../../../target/web/screenshots", import.meta.url));

/** Does something, and returns what the view says once that has ended. */
async function outcome(page, view, act = () => undefined) {
  await act();
  return page.locator(`#${view}-status[aria-busy=false]`).textContent();
}

async function download(page, button) {
  const [file] = await Promise.all([page.waitForEvent("download"), page.click(button)]);
  return [file.suggestedFilename(), await file.path()];
}

async function drop(page, selector, files) {
  const contents = files.map(([name, bytes]) => [name, [...bytes]]);
  const dataTransfer = await page.evaluateHandle((contents) => {
    const transfer = new DataTransfer();
    for (const [name, bytes] of contents) transfer.items.add(new File([Uint8Array.from(bytes)], name));
    return transfer;
  }, contents);
  await page.dispatchEvent(selector, "drop", { dataTransfer });
}

/** Runs in a worker. */
function refusePipelines() {
  const { createComputePipeline } = GPUDevice.prototype;
  GPUDevice.prototype.createComputePipeline = function ({ layout, compute }) {
    return createComputePipeline.call(this, { layout, compute: { ...compute, constants: { UNUSED: 1 } } });
  };
}

for (const backend of ["gpu", "cpu"]) {
  describe(`the page ${backend === "gpu" ? "with" : "without"} WebGPU`, () => {
    const visit = site(SITE, { webgpu: backend === "gpu" });
    const where = backend === "gpu" ? /on WebGPU \(.*software\)/ : /on the CPU/;

    /** The page does not choose a software adapter by itself. */
    async function open(t, view, options) {
      const page = await visit(t, "#device", options);
      await page.waitForSelector("#trials tbody");
      assert.equal(await page.locator("#backend [value=gpu]").isDisabled(), backend === "cpu");
      await page.selectOption("#backend", backend);
      await page.click(`nav [href="#${view}"]`);
      await page.waitForSelector(`[data-view=${view}]`);
      return page;
    }

    test("rearranges a photo's pixels, and keeps every one", async (t) => {
      const page = await open(t, "rearrange");
      const said = await outcome(page, "rearrange", () => page.selectOption("#flight-detail", "60"));
      assert.match(said, /Matched 2,400 pixels/);
      const at = async (share) => {
        await page.locator("#flight-share").fill(share);
        return page.locator("#flight").evaluate((canvas) => {
          const colors = new Uint32Array(canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data.buffer);
          const side = canvas.width / 60;
          return Array.from({ length: 2400 }, (_, index) => colors[side * (Math.floor(index / 60) * canvas.width + (index % 60))]);
        });
      };
      const [before, after] = [await at("0"), await at("1")];
      assert.notDeepEqual(after, before);
      assert.deepEqual(after.sort(), before.sort());
    });

    test("recolours its samples and dropped photos, and outlives a broken one", async (t) => {
      const page = await open(t, "color");
      if (backend === "cpu") assert.match(await outcome(page, "color"), where);
      const files = [png(photo), png(look)];
      await drop(page, "#compare", [["mine.png", readFileSync(files[0])], ["look.png", readFileSync(files[1])]]);
      await page.waitForSelector(`#result[width="${photo.width}"]`);
      assert.match(await outcome(page, "color"), where);
      await page.setInputFiles("#reference", { name: "cut.png", mimeType: "image/png", buffer: readFileSync(files[1]).subarray(0, 30) });
      assert.match(await page.textContent("#color-status.error"), /cut.png.*damaged/);

      await page.fill("#strength", "60");
      await page.fill("#divide", "0");
      const [graded, table] = [path("png"), path("cube")];
      native("transfer", ...files, "--strength", 0.6, "--regrain", "-o", graded, "--lut", table);
      const shown = await page.$eval("#result", (canvas) => canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data);
      close(shown, readPng(graded).data, 3.5 / 255, "a pixel on show");
      // Saving is the same on either backend, and SwiftShader takes long over each solve.
      if (backend === "gpu") return;
      const [name, file] = await download(page, "#save-picture");
      assert.equal(name, "mine-graded.png");
      close(readPng(file).data, readPng(graded).data, 2.5 / 255, "a saved pixel");
      const [, cube] = await download(page, "#save-cube");
      close(...[cube, table].map((file) => readCube(readFileSync(file, "utf8"))), 1e-2, "the table");
    });

    test("races, stops, and follows the keyboard and the pointer", async (t) => {
      const page = await open(t, "race");
      await page.waitForFunction(() => document.querySelector("#errors .plain")?.points.length > 1);
      assert.match(await outcome(page, "race", () => page.click("#race-stop")), /Stopped/);

      await page.fill("#epsilon", "-2.2");
      const handle = page.getByLabel("Move the small disc");
      const before = await handle.boundingBox();
      await handle.press("ArrowRight");
      const { x, y } = await handle.boundingBox();
      assert(x > before.x);
      await handle.hover();
      await page.mouse.down();
      await page.mouse.move(x + 60, y - 20, { steps: 4 });
      const verdict = await outcome(page, "race", () => page.mouse.up());
      assert((await handle.boundingBox()).y < y);
      assert.match(verdict, where);
      assert(Number(/needs ([\d.]+) times/.exec(verdict)[1]) > 1.5, verdict);
      assert(await page.$eval("#omegas .relaxed", ({ points }) => new Set([...points].map(({ y }) => y)).size > 1));

      if (backend === "gpu") {
        await page.workers()[0].evaluate(loseDeviceSoon);
        await page.click("#race-again");
        await page.getByRole("alert").getByText(/GPU failed.*lost/).waitFor();
        assert.match(await outcome(page, "race"), /on the CPU/);
        assert.match(await outcome(page, "race", () => page.selectOption("#backend", "gpu")), where);
        assert.equal(await page.textContent("#fallback"), "");
      }
    });

    if (backend === "gpu") {
      test("goes over to the CPU if the browser refuses a pipeline", async (t) => {
        const page = await visit(t, "#race");
        await page.waitForSelector("[data-view=race]");
        await outcome(page, "race", () => page.fill("#epsilon", "-2"));
        for (const worker of page.workers()) await worker.evaluate(refusePipelines);
        await page.selectOption("#backend", "gpu");
        await page.getByRole("alert").getByText(/UNUSED/).waitFor();
        assert.match(await outcome(page, "race"), /on the CPU/);
        assert.equal(await page.inputValue("#backend"), "cpu");
      });
    }

    test("tests the device, and copies the report", async (t) => {
      const page = await open(t, "device", { permissions: ["clipboard-read", "clipboard-write"] });
      await page.click("#test-run");
      assert.match(await outcome(page, "device", () => page.click("#test-stop")), /Stopped/);
      const checked = backend === "gpu" ? 8 : 4;
      assert.match(await outcome(page, "device", () => page.click("#test-run")), new RegExp(`All ${checked} checked results`));
      await page.click("#test-copy");
      await page.getByText("is on the clipboard").waitFor();
      assert.match(await outcome(page, "device"), /checked results/);
      const report = await page.evaluate(() => navigator.clipboard.readText());
      assert.equal(report.match(/✓ [\d.]+ m?s/g).length, checked);
      assert.match(report, backend === "gpu" ? /WebGPU: .*in software/ : /WebGPU: not available/);
    });

    if (backend === "cpu") {
      const upload = (page, id, name, image) => page.setInputFiles(id, { name, mimeType: "image/png", buffer: readFileSync(png(image)) });

      test("saves the grade that it shows, whatever happens meanwhile", async (t) => {
        const page = await open(t, "color");
        const dark = picture(90, 400, [0.3, 0.25, 0.2]);
        await upload(page, "#photo", "dark.png", dark);
        await page.waitForSelector(`#result[width="${dark.width}"]`);
        const { width, height } = await page.locator("#result").boundingBox();
        close(width / height, dark.width / dark.height, 0.01, "the picture's shape");
        await page.uncheck("#regrain");
        await page.fill("#divide", "0");
        const grades = [];
        for (const grade of ["Full match", "Natural"]) {
          await outcome(page, "color", () => page.getByText(grade, { exact: true }).click());
          const shown = await page.$eval("#result", (canvas) => canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data);
          const [table, applied] = [path("cube"), path("png")];
          copyFileSync((await download(page, "#save-cube"))[1], table);
          execFileSync(SINKHORN, ["transfer", png(dark), table, "-o", applied]);
          close(readPng(applied).data, shown, 1.5 / 255, `a pixel under the table of ${grade}`);
          grades.push(shown);
        }
        assert.notDeepEqual(...grades);

        const saveAndSwap = () => ["save-picture", "swap"].map((id) => document.getElementById(id).click());
        const [file] = await Promise.all([page.waitForEvent("download"), page.evaluate(saveAndSwap)]);
        close(readPng(await file.path()).data, grades[1], 0, "a saved pixel");
      });

      test("takes the later of two photos, keeps a file's error, and needs neither samples nor an adapter", async (t) => {
        const page = await open(t, "device");
        await page.addInitScript(() => {
          Object.defineProperty(navigator, "gpu", { value: { requestAdapter: () => new Promise(() => undefined) } });
          globalThis.fetch = () => Promise.reject(new Error("offline"));
          const decode = createImageBitmap;
          globalThis.createImageBitmap = async (file) => {
            if (file.name === "slow.png") await new Promise((resolve) => (globalThis.release = resolve));
            return decode(file).finally(() => (globalThis.decoded = file.name));
          };
        });
        await page.reload();
        await page.click('nav [href="#color"]');
        assert.match(await outcome(page, "color"), /sample did not load/);
        await upload(page, "#reference", "look.png", look);
        await drop(page, "footer", [["slow.png", readFileSync(png(picture(31, 20, [1, 1, 1])))]]);
        await upload(page, "#photo", "quick.png", picture(47, 20, [1, 1, 1]));
        await page.waitForSelector('#result[width="47"]');
        await page.evaluate(() => globalThis.release());
        await page.waitForFunction(() => globalThis.decoded === "slow.png");
        assert.match(await outcome(page, "color"), where);
        assert.equal(await page.getAttribute("#result", "width"), "47");

        await page.click("#swap");
        await drop(page, "footer", [["bad.png", [1, 2, 3]]]);
        await page.waitForSelector("#color-status.error");
        assert.match(await outcome(page, "color"), /bad.png/);
      });

      test("scrolls under a finger, and moves the divider only sideways", async (t) => {
        const page = await open(t, "color", { viewport: { width: 340, height: 700 }, hasTouch: true });
        await outcome(page, "color");
        const session = await page.context().newCDPSession(page);
        const swipe = async (across, down) => {
          const { x, y } = await page.locator("#result").boundingBox();
          for (const [step, type] of ["touchStart", "touchMove", "touchMove", "touchMove", "touchEnd"].entries()) {
            const touchPoints = type === "touchEnd" ? [] : [{ x: x + 250 + across * step, y: y + 100 + down * step }];
            await session.send("Input.dispatchTouchEvent", { type, touchPoints });
          }
        };
        await swipe(-60, 0);
        await page.waitForFunction(() => document.querySelector("#divide").value < 30);
        const before = await page.inputValue("#divide");
        await swipe(1, -30);
        await page.waitForFunction(() => scrollY > 0);
        assert.equal(await page.inputValue("#divide"), before);
      });

      test("fits a phone and a desktop, and names every control", async (t) => {
        mkdirSync(SCREENSHOTS, { recursive: true });
        for (const [width, height] of [[340, 700], [1280, 860]]) {
          const page = await open(t, "device", { viewport: { width, height } });
          for (const view of ["color", "rearrange", "race", "device"]) {
            await page.press(`nav [href="#${view}"]`, "Enter");
            await page.waitForSelector(`[data-view=${view}]`);
            if (view !== "device") await outcome(page, view);
            await page.screenshot({ path: `${SCREENSHOTS}/${view}-${width}.png`, fullPage: true });
            assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), width, view);
            for (const part of { color: ["#color-status"], rearrange: ["#flight"], race: ["#race-status", ".scores"], device: [] }[view]) {
              const box = await page.locator(part).boundingBox();
              assert(box.y + box.height <= height + 1, `${part} is below a screen of ${width} × ${height}`);
            }
          }
          const nameless = (controls) => controls.filter((it) => !(it.ariaLabel || it.labels.length || it.textContent)).length;
          assert.equal(await page.$$eval("button, input, select", nameless), 0);
        }
      });
    }
  });
}
