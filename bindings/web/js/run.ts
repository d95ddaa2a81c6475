import { type ErrorKind, SinkhornError } from "./error.js";
import { init } from "./load.js";
import type { Options, Progress } from "./types.js";

/** A call that is under way, in either module. */
interface Task {
  poll(wake: () => void): unknown;
  free(): void;
}

type Outcome<T> = { result: T } | { kind: ErrorKind; message: string } | undefined;
type Begin = (options: object, onProgress: (progress: Progress) => boolean) => Task;

/** The calls that are under way, each by what ends it. */
const calls = new Set<AbortController>();
let crash: SinkhornError | undefined;

/** A trap leaves the module's memory in no known state, so it ends every call, now and later. */
function onTrap(cause: unknown): void {
  const message =
    "the WebAssembly module has stopped, most likely for lack of memory; " +
    "start a new worker or reload the page, and try a smaller problem";
  crash = new SinkhornError("crashed", message, { cause });
  for (const call of calls) call.abort(crash);
}

/** Polls a task of the module that `load` loads, until it has ended, or something ends it. */
export async function run<T>({ signal, onProgress, ...options }: Options, begin: Begin, load = init): Promise<T> {
  await load();
  signal?.throwIfAborted();
  if (crash) throw crash;

  const call = new AbortController();
  const task = begin(options, (progress) => {
    try {
      onProgress?.(progress);
    } catch (error) {
      call.abort(error);
    }
    return !call.signal.aborted;
  });
  let wake = (): void => undefined;
  call.signal.addEventListener("abort", () => {
    wake();
  });
  const onAbort = (): void => {
    call.abort(signal?.reason);
  };
  signal?.addEventListener("abort", onAbort);
  calls.add(call);
  try {
    for (;;) {
      const woken = new Promise<void>((resolve) => (wake = resolve));
      let outcome: Outcome<T>;
      try {
        outcome = task.poll(wake) as Outcome<T>;
      } catch (trap) {
        onTrap(trap);
      }
      if (!outcome) await woken;
      call.signal.throwIfAborted();
      if (outcome && "result" in outcome) return outcome.result;
      if (outcome) throw new SinkhornError(outcome.kind, outcome.message);
    }
  } finally {
    signal?.removeEventListener("abort", onAbort);
    calls.delete(call);
    free(task);
  }
}

function free(task: Task): void {
  if (!crash) task.free();
}
