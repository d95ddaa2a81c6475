import { version } from "../../package.json";
import { Activity } from "./activity.ts";
import { gpuName } from "./backend.ts";
import { count, duration, find } from "./dom.ts";
import type { Solver } from "./solver.ts";
import { type Backend, type Row, type Trial, trials } from "./trials.ts";
import type { View } from "./view.ts";
import { WORKLOADS } from "./workloads.ts";

const COLUMNS: Backend[] = ["gpu", "cpu"];

function describe(trial: Trial | undefined): string {
  if (!trial) return "–";
  if ("failure" in trial) return `failed: ${trial.failure}`;
  return `${trial.deviation === undefined ? "" : "✓ "}${duration(trial.seconds)}`;
}

function conclusion(rows: Row[]): string {
  const all = rows.flatMap((row) => Object.values(row.trials));
  const failures = all.filter((trial) => "failure" in trial).length;
  if (failures > 0) throw new Error(`${failures} of ${all.length} solves failed. The table says how`);
  const deviations = all.flatMap((trial) => ("deviation" in trial ? (trial.deviation ?? []) : []));
  const worst = (100 * Math.max(...deviations)).toPrecision(1);
  return `All ${deviations.length} checked results (✓) agree with the reference, to within ${worst}%.`;
}

function report(rows: Row[], ending: string): string {
  return [
    `sinkhorn-wgpu ${version}, in ${navigator.userAgent}`,
    `WebGPU: ${gpuName ?? "not available"}. CPU: one thread of WebAssembly SIMD.`,
    "",
    "| problem | size | WebGPU | CPU |",
    "|---|---|---|---|",
    ...rows.map(({ workload, size, trials }) => {
      const cells = COLUMNS.map((backend) => describe(trials[backend]));
      return `| ${workload.name} | ${count(size)} ${workload.unit} | ${cells.join(" | ")} |`;
    }),
    "",
    ending,
  ].join("\n");
}

/** A workload that has no results yet shows its first size. */
function tabulate(rows: Row[]): void {
  const table = find("trials", HTMLTableElement);
  for (const body of [...table.tBodies]) body.remove();
  for (const workload of WORKLOADS) {
    const [body, own] = [table.createTBody(), rows.filter((row) => row.workload === workload)];
    if (own.length === 0) own.push({ workload, size: workload.sizes[0] ?? 0, trials: {} });
    for (const { size, trials } of own) {
      const line = body.insertRow();
      line.insertCell().textContent = count(size);
      for (const trial of COLUMNS.map((backend) => trials[backend])) {
        const className = !trial ? "" : "failure" in trial ? "error" : trial.deviation === undefined ? "" : "right";
        Object.assign(line.insertCell(), { className, textContent: describe(trial) });
      }
    }
    const head = Object.assign(document.createElement("th"), { scope: "rowgroup", rowSpan: own.length });
    head.append(workload.name, Object.assign(document.createElement("small"), { textContent: workload.unit }));
    body.rows[0]?.prepend(head);
  }
}

export function deviceView(solver: Solver): View {
  const activity = new Activity("device-status");
  const copied = find("copy-status", HTMLElement);
  const [text, box] = [find("report", HTMLElement), find("report-box", HTMLDetailsElement)];
  const [stopButton, copyButton] = [find("test-stop", HTMLButtonElement), find("test-copy", HTMLButtonElement)];

  async function test(signal: AbortSignal): Promise<string> {
    const rows: Row[] = [];
    const show = (ending: string): string => {
      tabulate(rows);
      text.textContent = report(rows, ending);
      copyButton.disabled = box.hidden = rows.length === 0;
      return ending;
    };
    stopButton.disabled = false;
    copied.textContent = "";
    show("");
    for await (const row of trials(solver, gpuName ? COLUMNS : ["cpu"], signal)) {
      rows.push(row);
      show("The test was not finished.");
    }
    stopButton.disabled = true;
    show("Some solves failed.");
    return show(conclusion(rows));
  }

  async function copy(): Promise<void> {
    try {
      await navigator.clipboard.writeText(text.textContent);
      copied.textContent = "The report is on the clipboard.";
    } catch {
      box.open = true;
      getSelection()?.selectAllChildren(text);
      copied.textContent = "The browser keeps its clipboard closed. The report is selected below, for you to copy.";
    }
  }

  function stop(): void {
    activity.stop();
    stopButton.disabled = true;
  }

  find("test-run", HTMLButtonElement).addEventListener("click", () => void activity.start("Testing…", test));
  stopButton.addEventListener("click", stop);
  copyButton.addEventListener("click", () => void copy());
  tabulate([]);
  return { enter: () => undefined, leave: stop };
}
