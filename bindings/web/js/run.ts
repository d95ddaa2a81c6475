import { type Instance, type Outcome, unwrap } from "./modules.js";
import type { Options, Progress } from "./types.js";

/** A call that is under way, in any module. */
interface Task {
  poll(wake: () => void): unknown;
  free(): void;
}

type Begin<Exports> = (exports: Exports, options: object, onProgress: (progress: Progress) => boolean) => Task;

/** Polls a task until it has ended, or something ends it. */
export async function run<T, Exports>(
  module: { instance(): Promise<Instance<Exports>> },
  { signal, onProgress, ...options }: Options,
  begin: Begin<Exports>,
): Promise<T> {
  let instance = await module.instance();
  // Another call may have crashed it while this one waited for its turn.
  while (instance.crash) instance = await module.instance();
  signal?.throwIfAborted();

  const call = new AbortController();
  const goesOn = (progress: Progress): boolean => {
    try {
      onProgress?.(progress);
    } catch (error) {
      call.abort(error);
    }
    return !call.signal.aborted;
  };
  const task = instance.guard(() => begin(instance.exports, options, goesOn));
  let wake = (): void => undefined;
  const onAbort = (): void => {
    call.abort(signal?.reason);
  };
  call.signal.addEventListener("abort", () => {
    wake();
  });
  signal?.addEventListener("abort", onAbort);
  instance.calls.add(call);
  try {
    for (;;) {
      const woken = new Promise<void>((resolve) => (wake = resolve));
      const outcome = instance.guard(() => task.poll(wake)) as Outcome<T> | undefined;
      if (!outcome) await woken;
      call.signal.throwIfAborted();
      if (outcome) return unwrap(outcome);
    }
  } finally {
    signal?.removeEventListener("abort", onAbort);
    instance.calls.delete(call);
    instance.free(task);
  }
}
