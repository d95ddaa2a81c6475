import instantiate from "./wasm/sinkhorn.js";

/** Where the module is, or the module itself. */
export type Source = string | URL | Response | BufferSource | WebAssembly.Module;

let read = (url: URL): Promise<Source> => fetch(url);
let loading: Promise<unknown> | undefined;

/** Replaces `fetch`, for a host where it cannot read the package's own files. */
export function readWith(reader: typeof read): void {
  read = reader;
}

function moduleUrl(): URL {
  const url = new URL("./wasm/sinkhorn_bg.wasm", import.meta.url);
  // Up to version 7, Vite's dev server moves this script to its cache, and leaves the module behind.
  url.pathname = url.pathname.replace("/node_modules/.vite/deps/wasm/", "/node_modules/sinkhorn-wgpu/dist/wasm/");
  return url;
}

/**
 * Loads the WebAssembly module. The first solve does so by itself, so call this only to load it
 * early, or from another place than beside this file.
 */
export async function init(source?: Source): Promise<void> {
  loading ??= instantiate({
    module_or_path: source ?? read(moduleUrl()),
  }).catch((error: unknown) => {
    loading = undefined;
    throw error;
  });
  await loading;
}
