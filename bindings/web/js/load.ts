import instantiateExact from "./wasm/exact/sinkhorn.js";
import instantiate from "./wasm/sinkhorn.js";

/** Where the module is, or the module itself. */
export type Source = string | URL | Response | BufferSource | WebAssembly.Module;

type Instantiate = (options: { module_or_path: Source | Promise<Source> }) => Promise<unknown>;

let read = (url: URL): Promise<Source> => fetch(url);
const loading = new Map<Instantiate, Promise<unknown>>();

/** Replaces `fetch`, for a host where it cannot read the package's own files. */
export function readWith(reader: typeof read): void {
  read = reader;
}

function inPackage(url: URL): URL {
  // Up to version 7, Vite's dev server moves this script to its cache, and leaves the module behind.
  url.pathname = url.pathname.replace("/node_modules/.vite/deps/wasm/", "/node_modules/sinkhorn-wgpu/dist/wasm/");
  return url;
}

/** Loads a module once, unless that fails. */
async function load(start: Instantiate, url: URL, source?: Source): Promise<void> {
  const module = loading.get(start) ?? start({ module_or_path: source ?? read(inPackage(url)) });
  loading.set(start, module);
  await module.catch((error: unknown) => {
    loading.delete(start);
    throw error;
  });
}

/**
 * Loads the WebAssembly module. The first solve does so by itself, so call this only to load it
 * early, or from another place than beside this file.
 */
export async function init(source?: Source): Promise<void> {
  await load(instantiate, new URL("./wasm/sinkhorn_bg.wasm", import.meta.url), source);
}

/** The same for `exact`, which has a module of its own. */
export async function initExact(source?: Source): Promise<void> {
  await load(instantiateExact, new URL("./wasm/exact/sinkhorn_bg.wasm", import.meta.url), source);
}
