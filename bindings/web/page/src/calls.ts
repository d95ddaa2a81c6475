// What the page's workers can do, and the messages by which they are asked.
import type { ColorOptions, Progress, Report, Solution, SolveOptions } from "sinkhorn-wgpu";
import { solve, transferColors } from "sinkhorn-wgpu";

/** The longest side that a photo is shown at, and that a reference is read at. */
const PREVIEW = 1600;

export interface Grading {
  photo: ImageBitmap;
  reference: ImageBitmap;
  /** The type of a file to make at full size. Without it, a smaller picture comes back. */
  type?: string;
}

export interface Graded extends Report {
  preview?: ImageBitmap;
  file?: Blob;
  cube?: string;
}

function drawn(picture: ImageBitmap, longest: number): [OffscreenCanvasRenderingContext2D, ImageData] {
  const scale = Math.min(1, longest / Math.max(picture.width, picture.height));
  const [width, height] = [Math.ceil(picture.width * scale), Math.ceil(picture.height * scale)];
  const context = new OffscreenCanvas(width, height).getContext("2d", { willReadFrequently: true });
  if (!context) throw new Error("the picture is too large for this browser");
  context.imageSmoothingQuality = "high";
  context.drawImage(picture, 0, 0, width, height);
  return [context, context.getImageData(0, 0, width, height)];
}

async function grade({ photo, reference, type }: Grading, options: ColorOptions): Promise<Graded> {
  const [context, pixels] = drawn(photo, type ? Infinity : PREVIEW);
  const { data, width, height, ...rest } = await transferColors(pixels, drawn(reference, PREVIEW)[1], options);
  context.putImageData(new ImageData(data, width, height), 0, 0);
  if (!type) return { ...rest, preview: context.canvas.transferToImageBitmap() };
  return { ...rest, file: await context.canvas.convertToBlob({ type, quality: 0.95 }) };
}

export type Point = [x: number, y: number];

export interface Clouds {
  source: Point[];
  target: Point[];
  epsilon: number;
}

/**
 * Solves on a matrix of costs. On points in the plane the solver would also mix its steps, and
 * the race would show that, not what ω does.
 */
async function race({ source, target, epsilon }: Clouds, options: SolveOptions): Promise<Solution> {
  const [columns, { map, ...rest }] = [target.length, options];
  const costs = new Float32Array(source.length * columns);
  source.forEach(([x, y], i) => {
    target.forEach(([u, v], j) => (costs[i * columns + j] = (x - u) ** 2 + (y - v) ** 2));
  });
  const { plan, ...solution } = await solve({ costs, columns, epsilon }, { ...rest, plan: map });
  if (!plan) return solution;
  const destinations = source.flatMap((_, i) => {
    const row = plan.subarray(i * columns, (i + 1) * columns);
    const sum = (value: (j: number) => number): number => row.reduce((sum, mass, j) => sum + mass * value(j), 0);
    return [0, 1].map((axis) => sum((j) => target[j]?.[axis] ?? 0) / sum(() => 1));
  });
  return { ...solution, map: Float64Array.from(destinations) };
}

export const calls = { solve, grade, race };
export type Calls = typeof calls;

/** Without a call, it aborts the one with that id. */
export interface Request {
  id: number;
  call?: { name: keyof Calls; input: unknown; options: object };
}

export type Reply = { id: number } & (
  | { progress: Progress }
  | { result: unknown }
  | { message: string; isFatal: boolean }
);
