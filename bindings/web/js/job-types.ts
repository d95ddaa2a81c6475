import type { Options, Points, Problem, Report, Status } from "./types.js";

/* eslint-disable @typescript-eslint/no-empty-object-type */
// These merge with WebGPU's types, and stand in for them in a project that has none.
declare global {
  interface GPUBuffer {}
  interface GPUDevice {}
}
/* eslint-enable */

/** Rows of `f32` in a buffer with the `STORAGE` usage. Row i starts at float `offset + i * stride`. */
export type BufferArray =
  | GPUBuffer
  | {
      buffer: GPUBuffer;
      /** The default is 0. */
      offset?: number;
      /** By default the rows have no gaps. An `array<vec3f>` has a stride of 4. */
      stride?: number;
      /** By default `source` and `target` have as many rows as fit. */
      count?: number;
    };

/** Two clouds in the page's buffers, and the buffers for the results. An output may be an input as well. */
export interface BufferProblem extends Pick<Points, "dimension" | "cost">, Pick<Problem, "normalize" | "sourceRho" | "targetRho"> {
  source: BufferArray;
  target: BufferArray;
  /** The blur, in the units of the cost. It has no default, since the points never reach the host. */
  epsilon: number;
  sourceWeights?: BufferArray;
  targetWeights?: BufferArray;
  /** Gets the place that each source point goes to. */
  map?: BufferArray;
  /** These get the potentials of the source and of the target. */
  f?: BufferArray;
  g?: BufferArray;
}

export type JobOptions = Pick<Options, "tolerance" | "maxIterations" | "omega" | "warmup">;

export interface JobReport extends Pick<Report, "iterations" | "marginalError" | "epsilon" | "omega"> {
  /** `invalid_input` says that a buffer holds a NaN, an infinity or impossible weights. The outputs then stay as they were. */
  status: Status | "invalid_input";
}

/** A problem that is solved again in each frame, from the solution of the frame before. */
export interface Job {
  /**
   * Submits at most about `budget` pairs of points of work, and does not wait for it. An iteration visits each
   * pair twice. Returns whether the outputs are now fresh, for all that is submitted after this call.
   *
   * The first solve takes several calls. After that, each call reads the inputs, iterates until the solve has
   * converged or the budget is spent, and writes the outputs. Only the `report` tells which.
   */
  refresh(budget?: number): boolean;
  /** Of the latest solve that has come back from the device, which takes a frame or two. */
  readonly report: JobReport | undefined;
  /** Goes on with other buffers or another `epsilon`. If the sizes change, the next solve starts from nothing. */
  update(problem: BufferProblem): void;
  /** Makes the next solve start from nothing, which is quicker after the points have jumped. */
  reset(): void;
  /** Frees the job's memory on the device. Your own buffers stay. */
  destroy(): void;
}

export interface Gpu {
  /** Make your buffers on this device, or give it to your renderer. It has the adapter's limits, and no optional feature. */
  readonly device: GPUDevice;
  /** Allocates what a problem needs, and compiles its shaders. */
  createJob(problem: BufferProblem, options?: JobOptions): Job;
}
