import { find } from "./dom.ts";

const choice = find("backend", HTMLSelectElement);

/** What the browser tells of its GPU, or null if it offers none. */
export let gpuName: string | null = null;

/** Offers the GPU if there is one, and chooses it unless it is only software. */
export async function findGpu(): Promise<void> {
  const gpu = "gpu" in navigator ? navigator.gpu : undefined;
  const option = new Option("WebGPU (not available here)", "gpu");
  choice.add(option, 0);
  option.disabled = true;
  choice.value = "cpu";
  const adapter = await gpu?.requestAdapter({ powerPreference: "high-performance" }).catch(() => null);
  if (!adapter) return;

  const { description, vendor, architecture, isFallbackAdapter } = adapter.info;
  const model = description || `${vendor} ${architecture}`.trim() || "unnamed";
  gpuName = isFallbackAdapter ? `${model}, in software` : model;
  option.disabled = false;
  option.text = `WebGPU (${gpuName})`;
  choice.value = isFallbackAdapter ? "cpu" : "gpu";
}

export function backend(): "gpu" | "cpu" {
  return choice.value === "gpu" ? "gpu" : "cpu";
}

/** A call failed on the GPU, and the CPU may do better. */
export class GpuFailure extends Error {}

/** Chooses the CPU, which starts the view again, and says why until the visitor next chooses. */
export function fallBackToCpu({ message }: GpuFailure): void {
  const notice = find("fallback", HTMLElement);
  choice.value = "cpu";
  choice.dispatchEvent(new Event("change"));
  notice.textContent = `WebGPU failed, so the page has gone over to the CPU. The cause: ${message}`;
  choice.addEventListener("change", () => (notice.textContent = ""), { once: true });
}

/** For a sentence that says where something ran. */
export function place(used: string): string {
  return used === "gpu" ? `WebGPU (${gpuName ?? "unnamed"})` : "the CPU";
}
