import { Activity } from "./activity.ts";
import { backend, place } from "./backend.ts";
import type { Graded } from "./calls.ts";
import { Comparison } from "./comparison.ts";
import { weakened } from "./cube.ts";
import { duration, find, reason } from "./dom.ts";
import { type Photo, Photos, acceptDrops, offerChoice, save, showThumbnail } from "./photos.ts";
import type { Solver } from "./solver.ts";
import type { View } from "./view.ts";

/** The longest side of the grade that was not chosen, which is only shown small. */
const THUMBNAIL_SIDE = 540;

function caveat({ status }: Graded): string {
  return status === "converged" ? "" : ` The solve did not converge (${status}), so the match may be loose.`;
}

/** The photo is graded once, at its full size. Both files are made from the result that is on show. */
export function colorView(solver: Solver): View {
  const activity = new Activity("color-status");
  const comparison = new Comparison();
  const photos = new Photos();
  const regrain = find("regrain", HTMLInputElement);
  const natural = find("natural", HTMLInputElement);
  let shown: { photo: Photo; graded: Graded } | undefined;

  function allowSaving(isAllowed: boolean): void {
    for (const id of ["save-picture", "save-cube"]) find(id, HTMLButtonElement).disabled = !isAllowed;
  }

  async function recolor(signal: AbortSignal): Promise<string> {
    const [photo, reference] = await Promise.all([photos.get(0), photos.get(1)]);
    signal.throwIfAborted();
    if (photo) showThumbnail("photo-thumb", photo.bitmap);
    if (reference) showThumbnail("reference-thumb", reference.bitmap);
    if (!photo || !reference) {
      throw new Error(`the sample did not load. Choose ${photo ? "a photo to take the colours from" : "a photo of your own"}`);
    }
    const grade = async (isNatural: boolean, longest: number): Promise<Graded> => {
      const input = { photo: photo.bitmap, reference: reference.bitmap, longest };
      const options = { backend: backend(), natural: isNatural, regrain: regrain.checked, signal };
      const graded = await solver.call("grade", input, options);
      showThumbnail(isNatural ? "natural-thumb" : "full-thumb", graded.picture);
      return graded;
    };

    const start = performance.now();
    const graded = await grade(natural.checked, Infinity);
    const time = duration((performance.now() - start) / 1000);
    comparison.show(photo.bitmap, graded.picture);
    shown?.graded.picture.close();
    shown = { photo, graded };
    allowSaving(true);
    (await grade(!natural.checked, THUMBNAIL_SIDE)).picture.close();
    return `Recoloured in ${time} and ${graded.iterations} iterations, on ${place(graded.backend)}.${caveat(graded)}`;
  }

  function refresh(): void {
    allowSaving(false);
    void activity.start("Recolouring…", recolor);
  }

  /** Nothing that the visitor does meanwhile ends this. */
  async function saveAs(kind: "picture" | "cube"): Promise<void> {
    if (!shown) return;
    const { photo, graded } = shown;
    const { strength } = comparison;
    const [type, extension] = photo.isJpeg ? ["image/jpeg", "jpg"] : ["image/png", "png"];
    const name = `${photo.name}-graded.${kind === "cube" ? kind : extension}`;
    activity.notify("Saving…");
    try {
      const blend = { before: photo.bitmap, after: graded.picture, strength, type };
      save(kind === "cube" ? new Blob([weakened(graded.cube, strength)]) : await solver.call("encode", blend, {}), name);
      activity.notify(`Saved ${name}.${caveat(graded)}`);
    } catch (error) {
      activity.notify(`${name} was not saved. ${reason(error)}`, true);
    }
  }

  const take = offerChoice(photos, ["photo", "reference"], activity, refresh);
  // A browser would leave the page for a file that is dropped anywhere else.
  acceptDrops(document.documentElement, (files) => {
    if (files.length > 0 && find("compare", HTMLElement).closest("[hidden]")) location.hash = "color";
    take(files);
  });
  for (const input of [regrain, natural, find("full", HTMLInputElement)]) input.addEventListener("change", refresh);
  find("swap", HTMLButtonElement).addEventListener("click", () => {
    photos.swap();
    refresh();
  });
  for (const kind of ["picture", "cube"] as const) {
    find(`save-${kind}`, HTMLButtonElement).addEventListener("click", () => void saveAs(kind));
  }
  return {
    enter: refresh,
    leave: () => {
      activity.stop();
    },
  };
}
