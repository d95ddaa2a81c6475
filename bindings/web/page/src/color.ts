import type { ColorOptions } from "sinkhorn-wgpu";

import day from "../samples/day.jpg";
import sunset from "../samples/sunset.jpg";
import { Activity } from "./activity.ts";
import { backend, place } from "./backend.ts";
import type { Graded } from "./calls.ts";
import { Comparison } from "./comparison.ts";
import { duration, find, reason } from "./dom.ts";
import { type Photo, acceptDrops, open, sample, save, showThumbnail } from "./photos.ts";
import type { Solver } from "./solver.ts";
import type { View } from "./view.ts";

type Pair = [photo: Photo, reference: Photo];

function caveat({ status }: Graded): string {
  return status === "converged" ? "" : ` The solve did not converge (${status}), so the match may be loose.`;
}

export function colorView(solver: Solver): View {
  const [activity, comparison] = [new Activity("color-status"), new Comparison()];
  const regrain = find("regrain", HTMLInputElement);
  let pair: Pair | undefined;
  /** The pair on show, so that saving does not leave an older one there. */
  let shown: Pair | undefined;

  async function photos(): Promise<Pair> {
    const loaded = pair ?? (await Promise.all([sample(day, "lake"), sample(sunset, "sunset")]));
    return (pair ??= loaded);
  }

  function grade([photo, reference]: Pair, options: ColorOptions, type?: string): Promise<Graded> {
    const input = { photo: photo.bitmap, reference: reference.bitmap, type };
    return solver.call("grade", input, { backend: backend(), regrain: regrain.checked, ...options });
  }

  async function preview(signal: AbortSignal): Promise<string> {
    const current = await photos();
    showThumbnail("photo-thumb", current[0]);
    showThumbnail("reference-thumb", current[1]);
    const [start, graded] = [performance.now(), await grade(current, { signal })];
    if (graded.preview) comparison.show(current[0].bitmap, graded.preview);
    shown = current;
    const time = duration((performance.now() - start) / 1000);
    return `Recoloured in ${time} and ${graded.iterations} iterations, on ${place(graded.backend)}.${caveat(graded)}`;
  }

  function refresh(): void {
    shown = undefined;
    void activity.start("Recolouring…", preview);
  }

  /** Puts the files in the slots from `first` on. Two files fill both. */
  async function take(files: File[], first: 0 | 1): Promise<void> {
    try {
      const [one, two] = await Promise.all(files.slice(0, 2).map(open));
      if (!one) return;
      const [photo, reference] = await photos();
      pair = two ? [one, two] : first === 0 ? [one, reference] : [photo, one];
      refresh();
    } catch (error) {
      activity.say(reason(error), true);
    }
  }

  function saveAs(kind: "picture" | "cube"): void {
    void activity.start("Saving…", async (signal) => {
      if (!shown) await preview(signal);
      const [current, options] = [await photos(), { signal, strength: comparison.strength }];
      const [type, extension] = current[0].isJpeg ? ["image/jpeg", "jpg"] : ["image/png", "png"];
      const graded = await (kind === "cube"
        ? grade(current, { ...options, cube: true, regrain: false })
        : grade(current, options, type));
      const name = `${current[0].name}-graded.${kind === "cube" ? kind : extension}`;
      save(graded.file ?? new Blob([graded.cube ?? ""]), name);
      return `Saved ${name}.${caveat(graded)}`;
    });
  }

  for (const [slot, id] of [[0, "photo"], [1, "reference"]] as const) {
    const input = find(id, HTMLInputElement);
    input.addEventListener("change", () => {
      void take([...(input.files ?? [])], slot);
      input.value = "";
    });
    if (input.parentElement) acceptDrops(input.parentElement, (files) => void take(files, slot));
  }
  const section = find("color-title", HTMLElement).parentElement;
  if (section) acceptDrops(section, (files) => void take(files, 0));
  regrain.addEventListener("change", refresh);
  find("swap", HTMLButtonElement).addEventListener("click", () => {
    pair &&= [pair[1], pair[0]];
    refresh();
  });
  for (const kind of ["picture", "cube"] as const) {
    find(`save-${kind}`, HTMLButtonElement).addEventListener("click", () => {
      saveAs(kind);
    });
  }
  return {
    enter: refresh,
    leave: () => {
      activity.stop();
    },
  };
}
