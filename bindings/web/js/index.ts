import { initExact } from "./load.js";
import { run } from "./run.js";
import type {
  Analysis,
  Barycenter,
  BarycenterProblem,
  ColorOptions,
  Divergence,
  DivergenceOptions,
  ExactOptions,
  ExactProblem,
  ExactSolution,
  Options,
  Picture,
  Problem,
  Recolored,
  Solution,
  SolveOptions,
} from "./types.js";
import * as exactWasm from "./wasm/exact/sinkhorn.js";
import * as wasm from "./wasm/sinkhorn.js";

export { type ErrorKind, SinkhornError } from "./error.js";
export { init, initExact } from "./load.js";
export type * from "./types.js";

/**
 * Finds the cheapest way to move the source on to the target. Look at the result's `status`.
 *
 * ```js
 * const problem = { source: [0, 0, 1, 0], target: [0, 2, 1, 2], dimension: 2, epsilon: 0.01 };
 * const { status, transportCost, map } = await solve(problem, { map: true });
 * ```
 */
export function solve(problem: Problem, options: SolveOptions = {}): Promise<Solution> {
  return run(options, (...rest) => wasm.solve(problem, ...rest));
}

/**
 * Finds the cheapest plan itself, with no blur, and proves that it is. Between equally many points of
 * equal weight, the plan is a `matching`.
 *
 * ```js
 * const { matching } = await exact({ source: [0, 10, 20], target: [21, 1, 11], dimension: 1 });
 * ```
 */
export function exact(problem: ExactProblem, options: ExactOptions = {}): Promise<ExactSolution> {
  return run(options, (...rest) => exactWasm.exact(problem, ...rest), initExact);
}

/** Why a problem is slow, and which `omega` suits it. It reports no progress. */
export function analyze(problem: Problem, options: Omit<Options, "onProgress"> = {}): Promise<Analysis> {
  return run(options, (rest) => wasm.analyze(problem, rest));
}

/** The Sinkhorn divergence: a distance that is 0 between equal measures. It needs points or a grid. */
export function divergence(problem: Problem, options: DivergenceOptions = {}): Promise<Divergence> {
  return run(options, (...rest) => wasm.divergence(problem, ...rest));
}

/** The average of some histograms or clouds, which moves their mass where a plain mean would blend it. */
export function barycenter(problem: BarycenterProblem, options: Options = {}): Promise<Barycenter> {
  return run(options, (...rest) => wasm.barycenter(problem, ...rest));
}

/** Returns a copy of `picture` in the colours of `reference`. */
export function transferColors(
  picture: Picture,
  reference: Picture,
  options: ColorOptions = {},
): Promise<Recolored> {
  return run(options, (...rest) => wasm.transferColors(picture, reference, ...rest));
}
