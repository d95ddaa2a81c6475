import type { Problem, Solution } from "sinkhorn-wgpu";

import type { Solver } from "./solver.ts";
import { WORKLOADS, type Workload } from "./workloads.ts";

/** The most that a result may deviate from the reference's. Stopping at the tolerance explains this much. */
const LARGEST_DEVIATION = 1e-2;
/** A backend that took longer than this, in seconds, is spared the next size. */
const PATIENCE = 0.3;

export type Backend = "gpu" | "cpu";
export type Trial = { seconds: number; deviation?: number } | { failure: string };

export interface Row {
  workload: Workload;
  size: number;
  trials: Partial<Record<Backend, Trial>>;
}

/** The largest relative difference in the two costs and in the source's potential, less its mean. */
function deviation(found: Solution, truth: Solution): number {
  const mean = (values: Float64Array): number => values.reduce((sum, value) => sum + value) / values.length;
  const spread = (values: Float64Array): number => {
    const centre = mean(values);
    return mean(values.map((value) => Math.abs(value - centre)));
  };
  return Math.max(
    Math.abs(found.transportCost / truth.transportCost - 1),
    Math.abs(found.regularizedCost / truth.regularizedCost - 1),
    spread(found.f.map((value, k) => value - (truth.f[k] ?? NaN))) / (spread(truth.f) + truth.epsilon),
  );
}

async function trial(solve: () => Promise<Solution>, truth?: Solution): Promise<Trial> {
  const first = await solve();
  // A browser compiles shaders and optimises WebAssembly while the first solve runs.
  const { seconds, status } = truth || first.seconds < 4 * PATIENCE ? await solve() : first;
  if (status !== "converged") return { failure: `not converged (${status})` };
  const apart = truth && deviation(first, truth);
  if (apart === undefined || apart <= LARGEST_DEVIATION) return { seconds, deviation: apart };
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
          ? await solver.call("solve", problem, { backend: "reference", tolerance: 1e-6, signal })
          : undefined;
      const row: Row = { workload, size, trials: {} };
      for (const backend of left) {
        const solve = (): Promise<Solution> => solver.call("solve", problem, { backend, signal });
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
