/** A typed array, or a flat array of numbers. Points and matrices are stored row after row. */
export type Numbers = ArrayLike<number>;

/** Where a WebAssembly module is, or the module itself. */
export type Source = string | URL | Response | BufferSource | WebAssembly.Module;

/** What it costs to move a unit of mass between two points. The default is `sqeuclidean`. */
export type Cost = "sqeuclidean" | "euclidean" | "cityblock" | "cosine";

/** Two clouds of points, each with `dimension` coordinates. */
export interface Points {
  source: Numbers;
  target: Numbers;
  dimension: number;
  cost?: Cost;
}

/** A cost for each source (a row) and each target (a column). `Infinity` forbids a pair. */
export interface CostMatrix {
  costs: Numbers;
  columns: number;
}

/** A matrix to scale, so that the weights become the sums of its rows and columns. */
export interface Kernel {
  kernel: Numbers;
  columns: number;
}

/** The cells of 1 to 3 axes, the last running fastest. Weights are histograms on them. */
export interface Grid {
  /** The cells along each axis: `[height, width]` for a picture. */
  grid: Numbers;
  /** The distance between neighbours along each axis. The default is 1. */
  spacing?: Numbers;
  cost?: "sqeuclidean" | "cityblock";
}

export type Geometry = Points | CostMatrix | Kernel | Grid;

export type Problem = Geometry & {
  /** By default all weigh the same, and total 1. */
  sourceWeights?: Numbers;
  targetWeights?: Numbers;
  /** Divides each side's weights by their total. */
  normalize?: boolean;
  /** The blur, in the units of the cost. A smaller one is sharper and slower. The default follows the costs. */
  epsilon?: number;
  /** With a finite ρ, in the units of the cost, that side's weights are only aimed at. */
  sourceRho?: number;
  targetRho?: number;
  /** Potentials to begin from, such as the solution of a similar problem. */
  start?: { f: Numbers; g: Numbers };
};

export type ExactProblem = (Points | CostMatrix | Grid) &
  Pick<Problem, "sourceWeights" | "targetWeights" | "normalize" | "start"> & {
    /** Moves only this much, in the units of the weights, whose totals then need not match. */
    mass?: number;
  };

export type BarycenterProblem = (
  | ((Grid | CostMatrix | Points) & { histograms: Numbers[] })
  | {
      clouds: Numbers[];
      dimension: number;
      /** How many points the barycentre has. */
      points: number;
      /** The masses of each cloud's points. By default they are equal. */
      masses?: Numbers[];
    }
) & {
  /** How much each input counts. By default they count the same. */
  weights?: Numbers;
  epsilon?: number;
  /** Whether to remove the blur of ε. The default is true. */
  debias?: boolean;
};

/** `auto` takes a hardware GPU for large problems, and else the CPU. `reference` is slow, plain code to check against. */
export type Backend = "auto" | "gpu" | "cpu" | "reference";

export interface Options {
  backend?: Backend;
  /** The marginal error to reach. By default it is 1e-3, or less if the cost needs that. */
  tolerance?: number;
  /** The default is 10,000. */
  maxIterations?: number;
  /** The overrelaxation, between 0 and 2, where 1 is plain Sinkhorn. By default it tunes itself. */
  omega?: number | "auto";
  /** Whether to begin with easier problems. The default is true. */
  warmup?: boolean;
  /** Ends the call, whose promise is then rejected with the signal's reason. */
  signal?: AbortSignal;
  /** Is called every few iterations. If it throws, the call ends with that error. */
  onProgress?: (progress: Progress) => void;
}

export interface SolveOptions extends Options {
  /** Also returns where each source point goes. */
  map?: boolean;
  /** Also returns the dense plan. */
  plan?: boolean;
  /** Also returns the entries of the plan whose mass is above this. The dense plan is never built. */
  sparsePlan?: number;
  /** Also returns the gradients of the regularised cost. */
  gradients?: boolean;
  /** Also returns the `product` of the plan with these values, which have a row for each target. */
  apply?: Numbers;
  /** Also returns the `interpolations` at these shares of the way, from 0 at the source to 1 at the target. */
  interpolate?: Numbers;
}

export interface ExactOptions extends Pick<SolveOptions, "backend" | "signal" | "onProgress" | "map" | "plan"> {
  /** Stops once no plan can be cheaper by more than this share of the cost. The default is 0. */
  gapTolerance?: number;
}

export interface DivergenceOptions extends Options {
  /** Also returns the gradients of the divergence. */
  gradients?: boolean;
}

export interface ColorOptions extends Options {
  /** Gives only the reference's tone, cast and saturation, and keeps skin as skin. */
  natural?: boolean;
  /** How far colours move, from 0 to 1. The default is 1. */
  strength?: number;
  /** How much of the change of lightness is made, from 0 to 1. The default is 1. */
  lightness?: number;
  /** The same for hue and saturation. */
  color?: number;
  /** For squared distances in the unit RGB cube. The default is 0.01. */
  epsilon?: number;
  /** At about 0.1, colours favour those of the reference that are near them. The default is `Infinity`. */
  rho?: number;
  /** Keeps the picture's grain, and dithers it. The default is true, unless `cube` or `table` is: a table cannot do this. */
  regrain?: boolean;
  /** Also returns the text of a `.cube` file. */
  cube?: boolean;
  /** Also returns the table as an array, for a 3-D texture. */
  table?: boolean;
  /** A byte for each pixel. The picture is counted and changed wholly where it is 255, and not at all where it is 0. */
  mask?: Uint8Array | Uint8ClampedArray;
  /** Counts the picture under its `mask`, but changes all of it. */
  everywhere?: boolean;
  /** Counts the reference only under this mask. */
  referenceMask?: Uint8Array | Uint8ClampedArray;
}

export interface Progress {
  iterations: number;
  /** Once an exact solve has warmed up, this is the share of the mass that has no place yet. */
  marginalError: number;
  omega: number;
  /** Whether that error is of an easier problem than the one asked for. */
  warmingUp: boolean;
  /** How many of the `total` solves that run together have ended. */
  finished: number;
  total: number;
}

/** Only `converged` vouches for a result. `stalled` says that rounding hides an error as small as the tolerance. */
export type Status = "converged" | "max_iterations" | "stalled" | "diverged" | "no_solution";

/** How a solve went. */
export interface Report {
  status: Status;
  /** Why it did not converge, in the same words as in the program and in Python. */
  reason?: "max_iterations" | "precision" | "diverged" | "no_solution";
  iterations: number;
  newtonSteps: number;
  /** The share of the mass by which the plan misses the weights, with rounding allowed for. */
  marginalError: number;
  epsilon: number;
  omega: number;
  backend: Exclude<Backend, "auto">;
  device: string;
  /** Without opening the device and compiling shaders. */
  seconds: number;
}

export interface Gradients {
  sourceWeights: Float64Array;
  targetWeights: Float64Array;
  /** By each coordinate, unless the costs are a matrix. */
  source?: Float64Array;
  target?: Float64Array;
}

/** Entries of a plan, by row and then by column. */
export interface SparsePlan {
  rows: Uint32Array;
  columns: Uint32Array;
  masses: Float64Array;
}

export interface Solution extends Report {
  /** The cost of the plan. */
  transportCost: number;
  /** An estimate of its error. */
  costError: number;
  /** The cost with the entropic term, which is what the solve minimises. */
  regularizedCost: number;
  mass: number;
  /** The potentials of the source and the target, in the units of the cost. */
  f: Float64Array;
  g: Float64Array;
  /** What else is known of how the solve ended. */
  note?: string;
  map?: Float64Array;
  plan?: Float64Array;
  sparsePlan?: SparsePlan;
  gradients?: Gradients;
  product?: Float64Array;
  interpolations?: Measure[];
}

export interface ExactSolution extends Pick<Report, "iterations" | "backend" | "device" | "seconds"> {
  /** `no_solution` says that forbidden pairs leave no plan. The `note` then names the rows and columns to blame. */
  status: "converged" | "no_solution";
  reason?: "no_solution";
  note?: string;
  transportCost: number;
  /** No plan is cheaper than this one by more. */
  gap: number;
  mass: number;
  /** The potentials of the source and the target. For no pair does their sum exceed the cost. */
  f: Float64Array;
  g: Float64Array;
  /** The positive entries of the plan. There are fewer than points. */
  sparsePlan: SparsePlan;
  /** For each source its target, if every source has one of its own. */
  matching?: Uint32Array;
  map?: Float64Array;
  plan?: Float64Array;
}

export interface Measure {
  masses: Float64Array;
  /** Where they lie, unless that is on the cells of the problem's grid. */
  points?: Float64Array;
}

/** A figure is missing where it does not apply, and the `notes` say why. */
export interface Analysis {
  status: Status;
  /** What plain Sinkhorn multiplies its error by in each iteration, near the solution. */
  thetaSquared?: number;
  /** The best `omega`, and that factor under it. */
  optimalOmega?: number;
  optimalRate?: number;
  /** Any `omega` between 1 and this is sure to converge, and to beat plain Sinkhorn. */
  guaranteedOmegaMax?: number;
  notes: string[];
}

export interface Divergence extends Report {
  value: number;
  gradients?: Gradients;
}

export interface Barycenter extends Report {
  /** They total 1. */
  masses: Float64Array;
  /** Where they lie, if the inputs were clouds. */
  points?: Float64Array;
}

/** Four bytes a pixel, as in an `ImageData`. Alpha weighs a pixel, and is kept. */
export interface Picture {
  data: Uint8ClampedArray | Uint8Array;
  width: number;
  height: number;
}

export interface Recolored extends Picture, Report {
  data: Uint8ClampedArray<ArrayBuffer>;
  cube?: string;
  table?: Table;
}

/** What becomes of `size`³ evenly spaced colours, as RGBA from 0 to 1. Red runs fastest, then green, then blue. */
export interface Table {
  data: Float32Array<ArrayBuffer>;
  size: number;
}

/** The options that were given, of which none may be unknown. */
export type Only<Given, Known> = Given & Record<Exclude<keyof Given, keyof Known>, never>;

/** The field of a result that an option asks for. */
type FieldOf<Option> = Option extends "apply" ? "product" : Option extends "interpolate" ? "interpolations" : Option;
type Asked<Given> = { [Option in keyof Given]-?: Given[Option] extends true | number | object ? FieldOf<Option> : never }[keyof Given];

/** A result, in which the fields that the given options are sure to ask for are not optional. */
export type WithAsked<Result, Given> = Result & Required<Pick<Result, Extract<Asked<Given>, keyof Result>>>;
