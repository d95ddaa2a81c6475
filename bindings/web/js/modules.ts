import { type ErrorKind, SinkhornError } from "./error.js";
import type { Source } from "./types.js";
import createExact from "./wasm/exact/sinkhorn.js";
import createJob from "./wasm/job/sinkhorn.js";
import createMain from "./wasm/sinkhorn.js";

/** What a module answers, where it may refuse. */
export type Outcome<T> = { result: T } | { kind: ErrorKind; message: string };

/** A module's exports, on a function that instantiates it. */
type Bindings = (options: { module_or_path: WebAssembly.Module }) => Promise<unknown>;

let read = (url: URL): Promise<Source> => fetch(url);

/** Replaces `fetch`, for a host where it cannot read the package's own files. */
export function readWith(reader: typeof read): void {
  read = reader;
}

function inPackage(url: URL): URL {
  // Up to version 7, Vite's dev server moves this script to its cache, and leaves the module behind.
  url.pathname = url.pathname.replace("/node_modules/.vite/deps/wasm/", "/node_modules/sinkhorn-wgpu/dist/wasm/");
  return url;
}

async function compile(given: Source | Promise<Source>): Promise<WebAssembly.Module> {
  const source = await given;
  if (source instanceof WebAssembly.Module) return source;
  if (typeof source === "string" || source instanceof URL || source instanceof Request) return compile(fetch(source));
  if (!(source instanceof Response)) return WebAssembly.compile(source);
  if (!source.ok) throw new Error(`${source.url} did not load: the status is ${source.status}`);
  const canStream = source.headers.get("Content-Type") === "application/wasm";
  return canStream ? WebAssembly.compileStreaming(source) : WebAssembly.compile(await source.arrayBuffer());
}

export function unwrap<T>(outcome: Outcome<T>): T {
  if ("result" in outcome) return outcome.result;
  throw new SinkhornError(outcome.kind, outcome.message);
}

/** A module that runs, in a memory of its own. */
export class Instance<Exports> {
  /** The calls that are under way, each by what ends it. */
  readonly calls = new Set<AbortController>();
  /** A trap leaves the memory in no known state, so it ends all those calls, and nothing more may run here. */
  crash: SinkhornError | undefined;

  constructor(
    readonly exports: Exports,
    private readonly onCrash: () => void,
  ) {}

  /** Runs calls into the module. */
  guard<T>(calls: () => T): T {
    if (this.crash) throw this.crash;
    try {
      return calls();
    } catch (cause) {
      const message = "the WebAssembly module has stopped, most likely for lack of memory; try a smaller problem";
      this.crash = new SinkhornError("crashed", message, { cause });
      this.onCrash();
      for (const call of this.calls) call.abort(this.crash);
      throw this.crash;
    }
  }

  free(object: { free(): void }): void {
    if (!this.crash) object.free();
  }
}

/** A module that is compiled once, when it is first needed, and instantiated again after each crash. */
export class Module<Exports extends Bindings> {
  #compiled: WebAssembly.Module | undefined;
  #instance: Promise<Instance<Exports>> | undefined;

  constructor(
    private readonly createBindings: (registry: unknown) => Exports,
    private readonly url: () => URL,
  ) {}

  /** If this fails, the next call tries again. */
  instance(source?: Source): Promise<Instance<Exports>> {
    return (this.#instance ??= this.#instantiate(source).catch((error: unknown) => {
      this.#instance = undefined;
      throw error;
    }));
  }

  async #instantiate(source?: Source): Promise<Instance<Exports>> {
    this.#compiled ??= await compile(source ?? read(inPackage(this.url())));
    // The garbage collector must not free anything in a memory that has crashed.
    class Registry extends FinalizationRegistry<unknown> {
      constructor(free: (held: unknown) => void) {
        super((held) => {
          if (!instance.crash) free(held);
        });
      }
    }
    const instance: Instance<Exports> = new Instance(this.createBindings(Registry), () => (this.#instance = undefined));
    await instance.exports({ module_or_path: this.#compiled });
    return instance;
  }
}

export const mainModule = /* @__PURE__ */ new Module(createMain, () => new URL("./wasm/sinkhorn_bg.wasm", import.meta.url));
export const exactModule = /* @__PURE__ */ new Module(createExact, () => new URL("./wasm/exact/sinkhorn_bg.wasm", import.meta.url));
export const jobModule = /* @__PURE__ */ new Module(createJob, () => new URL("./wasm/job/sinkhorn_bg.wasm", import.meta.url));
