import { type Job, type Solution, type SolveOptions, exact, openGpu, solve, solveBatch, transferColors } from "sinkhorn-wgpu";

const problem = { source: Float32Array.of(0, 1), target: [2, 3], dimension: 1, epsilon: 0.01 };
const solution: Solution = await solve(problem);
const { matching } = await exact({ source: [0, 1], target: [3, 2], dimension: 1 });
const opened = await openGpu().catch((error: { kind: string }) => error.kind);
document.title = `${solution.status} ${solution.transportCost.toFixed(2)} ${matching} ${opened}`;

/** Only the type checker runs this. */
export async function types(options: SolveOptions, flag: boolean, picture: ImageData, buffer: GPUBuffer): Promise<Job> {
  const asked = await solve(problem, { map: true, apply: [1, 2], sparsePlan: 0, plan: flag, onProgress: ({ omega }) => omega.toFixed() });
  const [first] = await solveBatch([problem], { gradients: true });
  const { table } = await transferColors(picture, picture, { table: true });
  console.log(asked.map.length, asked.product.length, asked.sparsePlan.rows, first.gradients.sourceWeights, table.size);
  // @ts-expect-error It may not have been asked for.
  console.log(asked.plan.length);
  // @ts-expect-error Nor may this.
  console.log((await solve(problem, options)).map.length);
  // @ts-expect-error And this has not.
  console.log((await solve(problem)).map.length);
  // @ts-expect-error The types know the backends.
  await solve(problem, { backend: "cuda" });
  // @ts-expect-error They know the options.
  await solve(problem, { map: true, tolerence: 1 });
  return (await openGpu()).createJob({ source: buffer, target: { buffer, stride: 4 }, dimension: 3, epsilon: 1 });
}
