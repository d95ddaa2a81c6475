import { type ErrorKind, SinkhornError } from "./error.js";
import { init } from "./load.js";
import type { Options, Progress } from "./types.js";
import type { Task } from "./wasm/sinkhorn.js";

type Outcome<T> = { result: T } | { kind: ErrorKind; message: string } | undefined;
type Begin = (options: object, onProgress: (progress: Progress) => boolean) => Task;

/** A trap leaves the module's memory in no known state, so it ends every call, now and later. */
const health = new AbortController();

function crash(cause: unknown): void {
  const message =
    "the WebAssembly module has stopped, most likely for lack of memory; " +
    "start a new worker or reload the page, and try a smaller problem";
  health.abort(new SinkhornError("crashed", message, { cause }));
}

/** Polls a task of the module until it has ended, or something ends it. */
export async function run<T>({ signal, onProgress, ...options }: Options, begin: Begin): Promise<T> {
  signal?.throwIfAborted();
  await init();
  const listener = new AbortController();
  const ended = AbortSignal.any([health.signal, listener.signal, ...(signal ? [signal] : [])]);
  ended.throwIfAborted();

  const task = begin(options, (progress) => {
    try {
      onProgress?.(progress);
    } catch (error) {
      listener.abort(error);
    }
    return !ended.aborted;
  });
  let wake = (): void => undefined;
  const onAbort = (): void => {
    wake();
  };
  ended.addEventListener("abort", onAbort);
  try {
    for (;;) {
      const woken = new Promise<void>((resolve) => (wake = resolve));
      let outcome: Outcome<T>;
      try {
        outcome = task.poll(wake) as Outcome<T>;
      } catch (trap) {
        crash(trap);
      }
      if (!outcome) await woken;
      ended.throwIfAborted();
      if (outcome && "result" in outcome) return outcome.result;
      if (outcome) throw new SinkhornError(outcome.kind, outcome.message);
    }
  } finally {
    ended.removeEventListener("abort", onAbort);
    if (!health.signal.aborted) task.free();
  }
}
