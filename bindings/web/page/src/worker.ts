import { type Options, SinkhornError } from "sinkhorn-wgpu";

import { type Reply, type Request, calls } from "./calls.ts";

const running = new Map<number, AbortController>();

function reply(message: Reply): void {
  postMessage(message);
}

async function serve({ id, call }: Request): Promise<void> {
  running.get(id)?.abort();
  if (!call) return;
  const controller = new AbortController();
  running.set(id, controller);
  const options: Options = {
    ...call.options,
    signal: controller.signal,
    onProgress: (progress) => {
      reply({ id, progress });
    },
  };
  try {
    // A drag sends calls faster than they can begin. Those that it has since aborted are skipped.
    await new Promise((resolve) => setTimeout(resolve));
    controller.signal.throwIfAborted();
    reply({ id, result: await calls[call.name](call.input as never, options) });
  } catch (error) {
    const kind = error instanceof SinkhornError ? error.kind : undefined;
    const message = error instanceof Error ? error.message : String(error);
    reply({ id, kind, message: kind === "crashed" ? "there is not enough memory for this" : message });
  } finally {
    running.delete(id);
  }
}

addEventListener("message", (event: MessageEvent<Request>) => void serve(event.data));
