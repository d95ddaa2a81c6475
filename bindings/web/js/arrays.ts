// Checks the page's buffers, and finds the rows in them.
import type { Rows } from "./copier.js";
import { SinkhornError } from "./error.js";
import type { BufferProblem } from "./job-types.js";

/** `GPUBufferUsage.STORAGE`, which TypeScript does not declare. */
const STORAGE = 0x80;

/** Each array of a problem: the side that it has a row for, whether that is a point, and whether the job writes it. */
const ARRAYS = {
  source: { side: "source", isPoint: true, isOutput: false },
  target: { side: "target", isPoint: true, isOutput: false },
  sourceWeights: { side: "source", isPoint: false, isOutput: false },
  targetWeights: { side: "target", isPoint: false, isOutput: false },
  map: { side: "source", isPoint: true, isOutput: true },
  f: { side: "source", isPoint: false, isOutput: true },
  g: { side: "target", isPoint: false, isOutput: true },
} as const;

export interface CheckedArray {
  name: string;
  rows: Rows;
  count: number;
  width: number;
  isOutput: boolean;
}

export function demand(condition: unknown, message: string): asserts condition {
  if (!condition) throw new SinkhornError("invalid_input", message);
}

function isWhole(value: unknown, least: number): value is number {
  return Number.isInteger(value) && (value as number) >= least && (value as number) < 2 ** 32;
}

/** Without a `needed` count, the array has its own, or else as many rows as fit. */
function checked(path: string, given: unknown, width: number, needed?: number): { rows: Rows; count: number } {
  const fields: Record<string, unknown> = given instanceof GPUBuffer ? { buffer: given } : { ...(given as object) };
  const { buffer, offset = 0, stride = width, count: stated = needed, ...unknown } = fields;
  demand(buffer instanceof GPUBuffer, `${path} must be a GPUBuffer, or have one as its buffer`);
  for (const key of Object.keys(unknown)) demand(unknown[key] === undefined, `${path}.${key} has no meaning here`);
  demand(buffer.usage & STORAGE, `the buffer of ${path} lacks the STORAGE usage`);
  demand(isWhole(offset, 0), `${path}.offset must be a whole number of floats`);
  demand(isWhole(stride, width), `${path}.stride must be a whole number of floats, and at least the ${width} of a row`);
  const room = Math.max(0, Math.floor((buffer.size / 4 - offset - width) / stride) + 1);
  const count = stated ?? Math.max(room, 1);
  demand(isWhole(count, 1), `${path}.count must be a whole number above 0`);
  demand(count === (needed ?? count), `${path}.count is ${count}, but there are ${needed ?? 0} points`);
  demand(count <= room, `${path} needs ${count} rows, but its buffer has room for ${room}`);
  return { rows: { buffer, offset, stride }, count };
}

export function arraysOf(problem: BufferProblem, { maxStorageBufferBindingSize: largest }: GPUSupportedLimits): CheckedArray[] {
  demand(problem instanceof Object, "problem must be an object");
  demand(isWhole(problem.dimension, 1), "problem.dimension must be a whole number above 0");
  const arrays: CheckedArray[] = [];
  for (const [name, { side, isPoint, isOutput }] of Object.entries(ARRAYS)) {
    const given = problem[name as keyof typeof ARRAYS];
    if (given === undefined && name !== side) continue;
    const width = isPoint ? problem.dimension : 1;
    const { rows, count } = checked(`problem.${name}`, given, width, arrays.find(({ name }) => name === side)?.count);
    if (rows.buffer.size > largest) {
      throw new SinkhornError("too_large", `the buffer of problem.${name} exceeds the ${largest} bytes of a binding`);
    }
    arrays.push({ name, rows, count, width, isOutput });
  }
  return arrays;
}
