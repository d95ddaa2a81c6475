import { GpuFailure } from "./backend.ts";
import type { Calls, Reply, Request } from "./calls.ts";

type Argument<Name extends keyof Calls, Index extends 0 | 1> = NonNullable<Parameters<Calls[Name]>[Index]>;

const GPU_FAULTS = ["device", "no_gpu", "out_of_memory"];

/** The package in a worker, so that the page stays responsive. A worker that fails is replaced. */
export class Solver {
  #worker: Worker | undefined;
  #nextId = 0;
  readonly #listeners = new Map<number, (reply: Reply) => void>();

  call<Name extends keyof Calls>(
    name: Name,
    input: Argument<Name, 0>,
    { signal, onProgress, ...options }: Argument<Name, 1>,
  ): Promise<Awaited<ReturnType<Calls[Name]>>> {
    const id = this.#nextId++;
    return new Promise((resolve, reject) => {
      signal?.throwIfAborted();
      signal?.addEventListener("abort", () => {
        if (this.#listeners.delete(id)) this.#post({ id });
        reject(new Error("stopped"));
      });
      this.#listeners.set(id, (reply) => {
        if ("progress" in reply) return onProgress?.(reply.progress);
        this.#listeners.delete(id);
        if ("result" in reply) resolve(reply.result as Awaited<ReturnType<Calls[Name]>>);
        else reject(GPU_FAULTS.includes(reply.kind ?? "") ? new GpuFailure(reply.message) : new Error(reply.message));
      });
      this.#post({ id, call: { name, input, options } });
    });
  }

  #post(request: Request): void {
    (this.#worker ??= this.#start()).postMessage(request);
  }

  #start(): Worker {
    const worker = new Worker(new URL("./worker.ts", import.meta.url), { type: "module" });
    worker.addEventListener("message", ({ data }: MessageEvent<Reply>) => {
      this.#listeners.get(data.id)?.(data);
    });
    worker.addEventListener("error", () => {
      this.#fail("the solver could not run in this browser");
    });
    return worker;
  }

  #fail(message: string): void {
    this.#worker?.terminate();
    this.#worker = undefined;
    for (const [id, listener] of this.#listeners) listener({ id, message });
  }
}
