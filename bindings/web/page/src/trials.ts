import type { Problem, Solution, SolveOptions } from "sinkhorn-wgpu";

import type { Solver } from "./solver.ts";
import { WORKLOADS, type Workload } from "./workloads.ts";

const CHECKED: SolveOptions = { tolerance: 1e-4, plan: true };
/** The most that a result may deviate from the reference's. Stopping at that tolerance explains less. */
const LARGEST_DEVIATION = 5e-3;
/** A backend that took longer than this, in seconds, is spared the next size. */
const PATIENCE = 0.3;

export type Backend = "gpu" | "cpu";
export type Trial = { seconds: number; deviation?: number } | { failure: string };

export interface Row {
  workload: Workload;
  size: number;
  trials: Partial<Record<Backend, Trial>>;
}

/** The largest relative difference in the two costs and in the plan, whose mass is 1. */
function deviation(found: Solution, truth: Solution): number {
  return Math.max(
    Math.abs(found.transportCost / truth.transportCost - 1),
    Math.abs(found.regularizedCost / truth.regularizedCost - 1),
    truth.plan?.reduce((sum, mass, k) => sum + Math.abs(mass - (found.plan?.[k] ?? NaN)), 0) ?? NaN,
  );
}

async function trial(solve: (options?: SolveOptions) => Promise<Solution>, truth?: Solution): Promise<Trial> {
  const first = await solve(truth && CHECKED);
  // A browser compiles shaders and optimises WebAssembly while the first solve runs.
  const timed = truth || first.seconds < 4 * PATIENCE ? await solve() : first;
  const failed = [first, timed].find(({ status }) => status !== "converged");
  if (failed) return { failure: `not converged (${failed.status})` };
  const apart = truth && deviation(first, truth);
  if (apart === undefined || apart <= LARGEST_DEVIATION) return { seconds: timed.seconds, deviation: apart };
  return { failure: `wrong by ${apart.toExponential(1)}` };
}

/** Checks each workload at its first size, and times it at as many as are quick enough. */
export async function* trials(solver: Solver, backends: Backend[], signal: AbortSignal): AsyncGenerator<Row> {
  for (const workload of WORKLOADS) {
    let left = backends;
    for (const size of workload.sizes) {
      const problem: Problem = workload.build(size);
      const truth =
        size === workload.sizes[0]
          ? await solver.call("solve", problem, { backend: "reference", tolerance: 1e-6, plan: true, signal })
          : undefined;
      const row: Row = { workload, size, trials: {} };
      for (const backend of left) {
        const solve = (options?: SolveOptions): Promise<Solution> =>
          solver.call("solve", problem, { ...options, backend, signal });
        row.trials[backend] = await trial(solve, truth).catch((error: unknown) => {
          signal.throwIfAborted();
          return { failure: error instanceof Error ? error.message : String(error) };
        });
      }
      yield row;
      left = left.filter((backend) => {
        const last = row.trials[backend];
        return last && "seconds" in last && last.seconds < PATIENCE;
      });
      if (left.length === 0) break;
    }
  }
}
