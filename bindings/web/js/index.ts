import { exactModule, mainModule } from "./modules.js";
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
  Only,
  Options,
  Picture,
  Problem,
  Recolored,
  Solution,
  SolveOptions,
  Source,
  WithAsked,
} from "./types.js";

export { type ErrorKind, SinkhornError } from "./error.js";
export type * from "./job-types.js";
export { openGpu } from "./job.js";
export type * from "./types.js";

/**
 * Finds the cheapest way to move the source on to the target. Look at the result's `status`.
 *
 * ```js
 * const problem = { source: [0, 0, 1, 0], target: [0, 2, 1, 2], dimension: 2, epsilon: 0.01 };
 * const { status, transportCost, map } = await solve(problem, { map: true });
 * ```
 */
export function solve<Given extends SolveOptions>(
  problem: Problem,
  options?: Only<Given, SolveOptions>,
): Promise<WithAsked<Solution, Given>> {
  return run(mainModule, options ?? {}, (wasm, ...rest) => wasm.solve(problem, ...rest));
}

/** Solves problems of any kinds and sizes together. On a GPU, that is much quicker than one small problem after another. */
export function solveBatch<Given extends SolveOptions>(
  problems: readonly Problem[],
  options?: Only<Given, SolveOptions>,
): Promise<WithAsked<Solution, Given>[]> {
  return run(mainModule, options ?? {}, (wasm, ...rest) => wasm.solveBatch(problems, ...rest));
}

/**
 * Finds the cheapest plan itself, with no blur, and proves that it is. Between equally many points of
 * equal weight, the plan is a `matching`.
 *
 * ```js
 * const { matching } = await exact({ source: [0, 10, 20], target: [21, 1, 11], dimension: 1 });
 * ```
 */
export function exact<Given extends ExactOptions>(
  problem: ExactProblem,
  options?: Only<Given, ExactOptions>,
): Promise<WithAsked<ExactSolution, Given>> {
  return run(exactModule, options ?? {}, (wasm, ...rest) => wasm.exact(problem, ...rest));
}

/** Why a problem is slow, and which `omega` suits it. It reports no progress. */
export function analyze(problem: Problem, options: Omit<Options, "onProgress"> = {}): Promise<Analysis> {
  return run(exactModule, options, (wasm, rest) => wasm.analyze(problem, rest));
}

/** The Sinkhorn divergence: a distance that is 0 between equal measures. It needs points or a grid. */
export function divergence<Given extends DivergenceOptions>(
  problem: Problem,
  options?: Only<Given, DivergenceOptions>,
): Promise<WithAsked<Divergence, Given>> {
  return run(mainModule, options ?? {}, (wasm, ...rest) => wasm.divergence(problem, ...rest));
}

/** The divergences of several problems, which are solved together. */
export function divergenceBatch<Given extends DivergenceOptions>(
  problems: readonly Problem[],
  options?: Only<Given, DivergenceOptions>,
): Promise<WithAsked<Divergence, Given>[]> {
  return run(mainModule, options ?? {}, (wasm, ...rest) => wasm.divergenceBatch(problems, ...rest));
}

/** The average of some histograms or clouds, which moves their mass where a plain mean would blend it. */
export function barycenter(problem: BarycenterProblem, options: Options = {}): Promise<Barycenter> {
  return run(mainModule, options, (wasm, ...rest) => wasm.barycenter(problem, ...rest));
}

/** Returns a copy of `picture` in the colours of `reference`. */
export function transferColors<Given extends ColorOptions>(
  picture: Picture,
  reference: Picture,
  options?: Only<Given, ColorOptions>,
): Promise<WithAsked<Recolored, Given>> {
  return run(mainModule, options ?? {}, (wasm, ...rest) => wasm.transferColors(picture, reference, ...rest));
}

/**
 * Loads the WebAssembly module. The first solve does so by itself, so call this only to load it
 * early, or from another place than beside this file.
 */
export async function init(source?: Source): Promise<void> {
  await mainModule.instance(source);
}

/** The same for `exact` and `analyze`, which have a module of their own. */
export async function initExact(source?: Source): Promise<void> {
  await exactModule.instance(source);
}
