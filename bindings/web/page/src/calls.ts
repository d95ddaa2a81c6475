// What the page's workers can do, and the messages by which they are asked.
import type { ColorOptions, ErrorKind, ExactOptions, Options, Progress, Report, Solution, SolveOptions } from "sinkhorn-wgpu";
import { exact, solve, transferColors } from "sinkhorn-wgpu";

/** The longest side that a reference is read at. */
const REFERENCE_SIDE = 1600;

export interface Grading {
  photo: ImageBitmap;
  reference: ImageBitmap;
  /** The photo is scaled down to this side first. */
  longest: number;
}

/** A picture and its table, both from one fit and at full strength. */
export interface Graded extends Report {
  picture: ImageBitmap;
  cube: string;
}

export interface Blend {
  before: ImageBitmap;
  after: ImageBitmap;
  strength: number;
  /** Of the file to make. */
  type: string;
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

async function grade({ photo, reference, longest }: Grading, options: ColorOptions): Promise<Graded> {
  const [context, pixels] = drawn(photo, longest);
  const wanted = drawn(reference, REFERENCE_SIDE)[1];
  const { data, width, height, cube, ...report } = await transferColors(pixels, wanted, { ...options, cube: true });
  context.putImageData(new ImageData(data, width, height), 0, 0);
  return { ...report, cube, picture: context.canvas.transferToImageBitmap() };
}

/** The file of a picture that is graded at some strength. */
const encode: (blend: Blend, options: Options) => Promise<Blob> = ({ before, after, strength, type }) => {
  const [context, pixels] = drawn(after, Infinity);
  if (strength < 1) {
    const { data } = pixels;
    const original = drawn(before, Infinity)[1].data;
    for (let index = 0; index < data.length; index++) {
      data[index] = strength * (data[index] ?? 0) + (1 - strength) * (original[index] ?? 0);
    }
    context.putImageData(pixels, 0, 0);
  }
  return context.canvas.convertToBlob({ type, quality: 0.95 });
};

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

export const calls = { solve: solve<SolveOptions>, exact: exact<ExactOptions>, grade, encode, race };
export type Calls = typeof calls;

/** Without a call, it aborts the one with that id. */
export interface Request {
  id: number;
  call?: { name: keyof Calls; input: unknown; options: object };
}

export type Reply = { id: number } & (
  | { progress: Progress }
  | { result: unknown }
  | { message: string; kind?: ErrorKind }
);
