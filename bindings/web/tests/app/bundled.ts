import { type Solution, solve } from "sinkhorn-wgpu";

const problem = { source: Float32Array.of(0, 1), target: [2, 3], dimension: 1, epsilon: 0.01 };
const solution: Solution = await solve(problem);
document.title = `${solution.status} ${solution.transportCost.toFixed(2)}`;

// @ts-expect-error The types know the backends.
await solve(problem, { backend: "cuda" }).catch(() => undefined);
