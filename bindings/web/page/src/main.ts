import { findGpu } from "./backend.ts";
import { colorView } from "./color.ts";
import { deviceView } from "./device.ts";
import { find } from "./dom.ts";
import { raceView } from "./race.ts";
import { rearrangeView } from "./rearrange.ts";
import { Solver } from "./solver.ts";
import type { View } from "./view.ts";

/** Some drivers never answer. The page then starts on the CPU, and offers the GPU if it still comes. */
const GPU_PATIENCE_MS = 2000;

await Promise.race([findGpu(), new Promise((resolve) => setTimeout(resolve, GPU_PATIENCE_MS))]);
const solver = new Solver();
const views: Record<string, View> = {
  color: colorView(solver),
  rearrange: rearrangeView(solver),
  race: raceView(solver, new Solver()),
  device: deviceView(solver),
};
let shown: View | undefined;

function show(): void {
  const name = Object.keys(views).find((name) => location.hash === `#${name}`) ?? "color";
  for (const section of document.querySelectorAll("section")) {
    section.hidden = section.dataset.view !== name;
  }
  for (const link of document.querySelectorAll<HTMLAnchorElement>("nav a")) {
    link.ariaCurrent = link.hash === `#${name}` ? "page" : null;
  }
  shown?.leave();
  shown = views[name];
  shown?.enter();
}

addEventListener("hashchange", show);
find("backend", HTMLSelectElement).addEventListener("change", () => shown?.enter());
show();
