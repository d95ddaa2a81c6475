import day from "../samples/day.jpg";
import sunset from "../samples/sunset.jpg";
import type { Activity } from "./activity.ts";
import { context, find, reason } from "./dom.ts";

export interface Photo {
  bitmap: ImageBitmap;
  /** Without its extension. */
  name: string;
  isJpeg: boolean;
}

async function open(file: File): Promise<Photo> {
  const bitmap = await createImageBitmap(file).catch(() => {
    throw new Error(`“${file.name}” is damaged, or no picture that this browser can read. Try a JPEG, PNG or WebP file`);
  });
  return { bitmap, name: file.name.replace(/\.[^.]*$/, ""), isJpeg: file.type === "image/jpeg" };
}

async function sample(url: string, name: string): Promise<Photo> {
  return open(new File([await (await fetch(url)).blob()], name, { type: "image/jpeg" }));
}

/** The place of the photo, and that of the reference. */
export type Slot = 0 | 1;

/** The two photos. A sample stands in for each until the visitor has chosen one. */
export class Photos {
  #photos: [Photo | undefined, Photo | undefined] = [undefined, undefined];
  /** Counts the choices for each slot, since a later file may open sooner than an earlier one. */
  readonly #choices: [number, number] = [0, 0];

  async choose(slot: Slot, file: File): Promise<void> {
    const choice = ++this.#choices[slot];
    const photo = await open(file);
    if (choice === this.#choices[slot]) this.#photos[slot] = photo;
  }

  /** A sample that does not load leaves its slot empty. */
  async get(slot: Slot): Promise<Photo | undefined> {
    if (this.#photos[slot]) return this.#photos[slot];
    const loaded = await (slot === 0 ? sample(day, "lake") : sample(sunset, "sunset")).catch(() => undefined);
    return (this.#photos[slot] ??= loaded);
  }

  swap(): void {
    this.#photos = [this.#photos[1], this.#photos[0]];
  }
}

export function showThumbnail(id: string, bitmap: ImageBitmap): void {
  const canvas = find(id, HTMLCanvasElement);
  const scale = Math.max(canvas.width / bitmap.width, canvas.height / bitmap.height);
  const [width, height, pen] = [bitmap.width * scale, bitmap.height * scale, context(canvas)];
  pen.clearRect(0, 0, canvas.width, canvas.height);
  pen.imageSmoothingQuality = "high";
  pen.drawImage(bitmap, (canvas.width - width) / 2, (canvas.height - height) / 2, width, height);
}

export function acceptDrops(zone: HTMLElement, take: (files: File[]) => void): void {
  for (const type of ["dragover", "dragleave", "drop"] as const) {
    zone.addEventListener(type, (event) => {
      event.preventDefault();
      event.stopPropagation();
      zone.classList.toggle("over", type === "dragover");
      if (type === "drop") take([...(event.dataTransfer?.files ?? [])]);
    });
  }
}

/**
 * Lets the visitor choose or drop photos at the two inputs with these ids, and then calls `refresh`.
 * It returns what takes files that are dropped elsewhere.
 */
export function offerChoice(
  photos: Photos,
  ids: [string, string],
  activity: Activity,
  refresh: () => void,
): (files: File[]) => void {
  /** Two files fill both slots. */
  async function take(files: File[], slot: Slot): Promise<void> {
    const choices = files.slice(0, 2).map((file, index) => photos.choose(files.length > 1 ? (index as Slot) : slot, file));
    const outcomes = await Promise.allSettled(choices);
    if (outcomes.some(({ status }) => status === "fulfilled")) refresh();
    for (const outcome of outcomes) {
      if (outcome.status === "rejected") activity.notify(reason(outcome.reason), true);
    }
  }

  for (const slot of [0, 1] as const) {
    const input = find(ids[slot], HTMLInputElement);
    input.addEventListener("change", () => {
      void take([...(input.files ?? [])], slot);
      input.value = "";
    });
    if (input.parentElement) acceptDrops(input.parentElement, (files) => void take(files, slot));
  }
  return (files) => void take(files, 0);
}

export function save(file: Blob, name: string): void {
  const link = Object.assign(document.createElement("a"), { href: URL.createObjectURL(file), download: name });
  link.click();
  setTimeout(() => {
    URL.revokeObjectURL(link.href);
  }, 60_000);
}
