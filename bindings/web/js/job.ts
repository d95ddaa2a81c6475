import { type CheckedArray, arraysOf, demand } from "./arrays.js";
import { type BoundCopy, Copier } from "./copier.js";
import { SinkhornError } from "./error.js";
import type { BufferProblem, Gpu, Job, JobReport } from "./job-types.js";
import { type Instance, type Outcome, jobModule, unwrap } from "./modules.js";
import { run } from "./run.js";
import type { Source } from "./types.js";
import type { wasm_bindgen } from "./wasm/job/sinkhorn.js";

type BufferJob = wasm_bindgen.BufferJob;

/** A few milliseconds of an integrated GPU. */
const DEFAULT_BUDGET = 2e8;

/** What the jobs of one device share. */
interface Context {
  instance: Instance<unknown>;
  device: GPUDevice;
  copier: Copier;
}

/**
 * Opens a WebGPU device that the page and the solver share, so that points and maps never leave it.
 * This has a WebAssembly module of its own, whose `source` is as for `init`.
 *
 * ```js
 * const gpu = await openGpu();
 * const job = gpu.createJob({ source, target, map, dimension: 2, epsilon: 0.01 });
 * // In each frame:
 * if (job.refresh()) draw(map);
 * ```
 */
export async function openGpu(source?: Source): Promise<Gpu> {
  const instance = await jobModule.instance(source);
  const shared: wasm_bindgen.SharedGpu = await run(jobModule, {}, (wasm) => wasm.openGpu());
  const device = shared.device() as GPUDevice;
  const context = { instance, device, copier: new Copier(device) };
  return {
    device,
    createJob(problem, options = {}) {
      const arrays = arraysOf(problem, device.limits);
      const outcome = instance.guard(() => shared.job(withCounts(problem, arrays), options) as Outcome<BufferJob>);
      return new CopyingJob(context, unwrap(outcome), arrays);
    },
  };
}

/** The module takes each array's count of rows in its place. */
function withCounts(problem: BufferProblem, arrays: CheckedArray[]): object {
  return { ...problem, ...Object.fromEntries(arrays.map(({ name, count }) => [name, count])) };
}

/** The module's job has buffers of its own. This fills them before each solve, and empties them after it. */
class CopyingJob implements Job {
  readonly #context: Context;
  readonly #job: BufferJob;
  #inward: BoundCopy[] = [];
  #outward: BoundCopy[] = [];
  /** Whether a solve has begun, and still needs its inputs as they were. */
  #isSolving = false;
  #isDestroyed = false;
  #failure: SinkhornError | undefined;

  constructor(context: Context, job: BufferJob, arrays: CheckedArray[]) {
    this.#context = context;
    this.#job = job;
    this.#bind(arrays);
  }

  refresh(budget = DEFAULT_BUDGET): boolean {
    this.#demandSound();
    demand(typeof budget === "number" && budget > 0, "the budget must be a number above 0");
    if (!this.#isSolving) this.#copy(this.#inward);
    const isFresh = unwrap(this.#call((job) => job.refresh(budget) as Outcome<boolean>));
    if (isFresh) this.#copy(this.#outward);
    this.#isSolving = !isFresh;
    return isFresh;
  }

  get report(): JobReport | undefined {
    return this.#call((job) => job.report() as JobReport | undefined);
  }

  update(problem: BufferProblem): void {
    const arrays = arraysOf(problem, this.#context.device.limits);
    unwrap(this.#call((job) => job.update(withCounts(problem, arrays)) as Outcome<null>));
    this.#bind(arrays);
    this.#isSolving = false;
  }

  reset(): void {
    unwrap(this.#call((job) => job.reset() as Outcome<null>));
    this.#isSolving = false;
  }

  destroy(): void {
    if (!this.#isDestroyed) this.#context.instance.free(this.#job);
    this.#isDestroyed = true;
    this.#unbind();
  }

  #demandSound(): void {
    demand(!this.#isDestroyed, "the job has been destroyed");
    if (this.#failure) throw this.#failure;
  }

  #call<T>(method: (job: BufferJob) => T): T {
    this.#demandSound();
    return this.#context.instance.guard(() => method(this.#job));
  }

  /** The outputs are copied in too, so that invalid input leaves them as they were. */
  #bind(arrays: CheckedArray[]): void {
    const own = new Map(this.#call((job) => job.buffers() as [string, GPUBuffer][]));
    this.#unbind();
    this.#watched((copier) => {
      for (const { name, rows, count, width, isOutput } of arrays) {
        const packed = { buffer: own.get(name) as GPUBuffer, offset: 0, stride: width };
        this.#inward.push(copier.bind({ from: rows, to: packed, count, width }));
        if (isOutput) this.#outward.push(copier.bind({ from: packed, to: rows, count, width }));
      }
    });
  }

  #unbind(): void {
    for (const { parameters } of [...this.#inward, ...this.#outward]) parameters.destroy();
    this.#inward = [];
    this.#outward = [];
  }

  #copy(copies: BoundCopy[]): void {
    this.#watched((copier) => {
      copier.submit(copies);
    });
  }

  /** A copy that the browser refuses would leave the job to solve old points, and to report that as converged. */
  #watched(work: (copier: Copier) => void): void {
    const { device, copier } = this.#context;
    device.pushErrorScope("validation");
    try {
      work(copier);
    } finally {
      void device.popErrorScope().then((error) => {
        if (error) this.#failure ??= new SinkhornError("device", `a buffer of the problem cannot be used: ${error.message}`);
      });
    }
  }
}
