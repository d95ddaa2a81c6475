// The problems of the device test. They are the same on every device.
import type { Problem } from "sinkhorn-wgpu";

export interface Workload {
  name: string;
  /** What a size counts. */
  unit: string;
  /** The first is small enough for the reference. */
  sizes: number[];
  build(size: number): Problem;
}

/** Lehmer's generator, in (0, 1). */
function generator(seed: number): () => number {
  let state = seed;
  return () => (state = (state * 48_271) % 2_147_483_647) / 2_147_483_647;
}

/** Two clouds, each of five clusters. */
function clouds(points: number, dimension: number): { source: Float32Array; target: Float32Array; dimension: number } {
  const random = generator(20_260_101);
  const cloud = (): Float32Array => {
    const centres = Array.from({ length: 5 * dimension }, () => random() - 0.5);
    const coordinate = (_: number, k: number): number => (centres[k % centres.length] ?? 0) + (random() - random()) / 2;
    return new Float32Array(points * dimension).map(coordinate);
  };
  return { source: cloud(), target: cloud(), dimension };
}

function waves(side: number, across: number, down: number): Float32Array {
  const along = (pixel: number, frequency: number): number => Math.sin((frequency * pixel) / side);
  return new Float32Array(side * side).map((_, k) => 1.1 + along(k % side, across) * along(Math.floor(k / side), down));
}

export const WORKLOADS: Workload[] = [
  { name: "3-D points", unit: "points a side", sizes: [250, 1000, 4000, 16_000, 64_000], build: (size) => clouds(size, 3) },
  {
    name: "128-D points",
    unit: "points a side",
    sizes: [250, 1000, 4000, 16_000],
    // At the default ε, f32 cannot prove the tolerance of the check.
    build: (size) => ({ ...clouds(size, 128), cost: "cosine", epsilon: 0.05 }),
  },
  {
    name: "Cost matrix",
    unit: "rows and columns",
    sizes: [250, 1000, 4000],
    build: (size) => ({ costs: new Float32Array(size * size).map(generator(5)), columns: size, epsilon: 2e-3 }),
  },
  {
    name: "Images",
    unit: "pixels a side",
    sizes: [24, 96, 256, 768],
    build: (side) => ({
      grid: [side, side],
      sourceWeights: waves(side, 7, 4),
      targetWeights: waves(side, 3, 9),
      normalize: true,
      epsilon: 4,
    }),
  },
];
