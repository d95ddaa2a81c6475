// What the page's workers can do, and the messages by which they are asked.
import { type ColorOptions, type Progress, type Report, solve, transferColors } from "sinkhorn-wgpu";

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

export const calls = { solve, grade };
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
