// Inputs, and what the native program's reference backend makes of them.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { mkdtempSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";

import { PNG } from "pngjs";

import { APP, SINKHORN } from "./browser.js";

const folder = mkdtempSync(join(APP, "files-"));
let files = 0;

export function numbers(length, seed) {
  let state = 1_000_003 * seed;
  return Array.from({ length }, () => Math.fround((state = (state * 48_271) % 2_147_483_647) / 2_147_483_647));
}

/** Gradients and a disc, with a little noise. */
export function picture(width, height, tint) {
  const data = numbers(4 * width * height, 9).map((noise, k) => {
    const [x, y, channel] = [((k >> 2) % width) / width, (k >> 2) / width / height, k % 4];
    const light = Math.hypot(x - 0.6, y - 0.4) < 0.25 ? 0.9 : 0.15 + 0.3 * x + 0.3 * y * (channel / 2);
    return channel === 3 ? 255 : Math.round(250 * light * tint[channel] + 5 * noise);
  });
  return { data: new Uint8ClampedArray(data), width, height };
}

export function path(extension) {
  return join(folder, `${files++}.${extension}`);
}

export function table(values, columns) {
  const file = path("txt");
  writeFileSync(file, values.map((value, k) => `${value}${(k + 1) % columns ? " " : "\n"}`).join(""));
  return file;
}

export function png({ data, width, height }) {
  const file = path("png");
  writeFileSync(file, PNG.sync.write({ data: Buffer.from(data), width, height }));
  return file;
}

export const readTable = (file) => readFileSync(file, "utf8").trim().split(/\s+/).map(Number);
export const readPng = (file) => PNG.sync.read(readFileSync(file));
export const readCube = (text) => text.match(/^[-\d].*/gm).flatMap((line) => line.split(" ").map(Number));

export function native(...rest) {
  const output = execFileSync(SINKHORN, [...rest.map(String), "--backend", "reference", "--json"], { encoding: "utf8" });
  return JSON.parse(output);
}

/** Asserts that no number is further from the one expected than `share` of the largest of those. */
export function close(found, expected, share, name) {
  const [own, truth] = [found, expected].map((values) => (values.length ? Array.from(values) : [values]));
  assert.equal(own.length, truth.length, name);
  const largest = (values) => values.reduce((most, value) => Math.max(most, Math.abs(value)), 0);
  const apart = largest(own.map((value, k) => value - truth[k])) / largest(truth);
  assert(apart <= share, `${name} is off by ${apart}`);
}
