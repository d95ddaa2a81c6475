import type { Progress } from "sinkhorn-wgpu";

import { Activity } from "./activity.ts";
import { backend } from "./backend.ts";
import { context, count, duration, find } from "./dom.ts";
import { Flight } from "./flight.ts";
import { type Photo, Photos, acceptDrops, offerChoice, showThumbnail } from "./photos.ts";
import type { Solver } from "./solver.ts";
import type { View } from "./view.ts";

/** A move across the whole picture costs as much as this change of lightness, where white is 1. */
const DISTANCE = 0.2;
/** The eye finds shapes by their lightness, so hue counts for less. */
const HUE = 0.3;
const DIMENSION = 5;

/** The middle of a photo, in the stage's proportions and on white. */
function shrink({ bitmap }: Photo, width: number): ImageData {
  const height = (2 * width) / 3;
  const pen = context(Object.assign(document.createElement("canvas"), { width, height }));
  const scale = Math.max(width / bitmap.width, height / bitmap.height);
  pen.fillStyle = "white";
  pen.fillRect(0, 0, width, height);
  pen.imageSmoothingQuality = "high";
  pen.translate(width / 2, height / 2);
  pen.scale(scale, scale);
  pen.drawImage(bitmap, -bitmap.width / 2, -bitmap.height / 2);
  return pen.getImageData(0, 0, width, height);
}

/** Each pixel's lightness, its two differences of colour, and its place. */
function points({ data, width, height }: ImageData): Float32Array {
  const points = new Float32Array(DIMENSION * width * height);
  for (let index = 0; index < width * height; index++) {
    const [red = 0, green = 0, blue = 0] = Array.from(data.subarray(4 * index, 4 * index + 3), (level) => level / 255);
    const lightness = 0.299 * red + 0.587 * green + 0.114 * blue;
    const place = [index % width, Math.floor(index / width)].map((steps) => (DISTANCE * steps) / width);
    points.set([lightness, HUE * (red - lightness), HUE * (blue - lightness), ...place], DIMENSION * index);
  }
  return points;
}

function describe({ warmingUp, marginalError }: Progress): string {
  if (warmingUp) return "Finding a blurred plan…";
  return marginalError > 0 ? `Matching: ${Math.floor(100 * (1 - marginalError))}% placed…` : "Proving the matching…";
}

export function rearrangeView(solver: Solver): View {
  const activity = new Activity("rearrange-status");
  const flight = new Flight();
  const detail = find("flight-detail", HTMLSelectElement);
  const photos = new Photos();

  async function rearrange(signal: AbortSignal): Promise<string> {
    const [photo, shape] = await Promise.all([photos.get(0), photos.get(1)]);
    signal.throwIfAborted();
    if (photo) showThumbnail("pixels-thumb", photo.bitmap);
    if (shape) showThumbnail("shape-thumb", shape.bitmap);
    if (!photo || !shape) throw new Error("a sample did not load. Choose a photo of your own");
    const width = Number(detail.value);
    const pixels = shrink(photo, width);
    flight.show(pixels);
    const problem = { source: points(pixels), target: points(shrink(shape, width)), dimension: DIMENSION };
    const onProgress = (progress: Progress): void => {
      activity.report(describe(progress));
    };
    const { matching, seconds } = await solver.call("exact", problem, { backend: backend(), signal, onProgress });
    if (!matching) throw new Error("the solver found no matching");
    flight.show(pixels, matching);
    return `Matched ${count(matching.length)} pixels in ${duration(seconds)}, and proved that no matching is cheaper.`;
  }

  function refresh(): void {
    void activity.start("Matching…", rearrange);
  }

  const take = offerChoice(photos, ["pixels", "shape"], activity, refresh);
  const section = find("rearrange-title", HTMLElement).parentElement;
  if (section) acceptDrops(section, take);
  detail.addEventListener("change", refresh);
  find("flight-swap", HTMLButtonElement).addEventListener("click", () => {
    photos.swap();
    refresh();
  });
  find("flight-again", HTMLButtonElement).addEventListener("click", () => {
    flight.play();
  });
  return {
    enter: refresh,
    leave: () => {
      activity.stop();
      flight.pause();
    },
  };
}
