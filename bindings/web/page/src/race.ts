import type { Progress, Solution, SolveOptions } from "sinkhorn-wgpu";

import { Activity } from "./activity.ts";
import { backend, place } from "./backend.ts";
import type { Clouds } from "./calls.ts";
import { type Curve, type Ticks, plot } from "./chart.ts";
import { count, duration, find } from "./dom.ts";
import { Field } from "./field.ts";
import type { Solver } from "./solver.ts";
import type { View } from "./view.ts";

/** f32 still resolves this at the slider's least ε. */
const TOLERANCE = 1e-3;
const ERROR_TICKS: Ticks = [[-3, "0.001"], [-2, "0.01"], [-1, "0.1"], [0, "1"]];
const OMEGA_TICKS: Ticks = [[1, "1"], [1.5, "1.5"], [2, "2"]];

/** One of the two solvers, with its measurements so far. */
class Runner {
  history: Progress[] = [];
  solution: Solution | undefined;

  constructor(
    readonly name: string,
    readonly solver: Solver,
    readonly options: SolveOptions,
  ) {}

  async run(problem: Clouds, signal: AbortSignal, onChange: () => void): Promise<Solution> {
    this.history = [];
    this.solution = undefined;
    this.showScore();
    onChange();
    const onProgress = (progress: Progress): void => {
      if (progress.iterations > 0) this.history.push(progress);
      onChange();
    };
    // Without the warm-up, both work on the same problem throughout.
    const options = { ...this.options, backend: backend(), tolerance: TOLERANCE, warmup: false };
    this.solution = await this.solver.call("race", problem, { ...options, signal, onProgress });
    onChange();
    return this.solution;
  }

  get iterations(): number {
    return (this.solution ?? this.history.at(-1))?.iterations ?? 0;
  }

  curve(value: (progress: Progress) => number): Curve {
    return this.history.map((progress) => [progress.iterations, value(progress)]);
  }

  showScore(): void {
    const { solution } = this;
    const error = this.history.at(-1)?.marginalError.toPrecision(2);
    find(`${this.name}-count`, HTMLElement).textContent = `${count(this.iterations)} iterations`;
    find(`${this.name}-note`, HTMLElement).textContent = solution
      ? `${solution.status === "converged" ? "converged" : "gave up"} in ${duration(solution.seconds)}`
      : error ? `error ${error}` : "";
  }
}

function verdict(relaxed: Solution, plain: Solution): string {
  const where = `on ${place(relaxed.backend)}`;
  if (relaxed.status !== "converged") return `The overrelaxed solver did not converge ${where} (${relaxed.status}).`;
  const ratio = `${plain.status === "converged" ? "" : "over "}${(plain.iterations / relaxed.iterations).toFixed(1)}`;
  const newton = relaxed.newtonSteps > 0 ? ` The overrelaxed one also took ${relaxed.newtonSteps} Newton steps.` : "";
  if (plain.status === "converged" && plain.iterations < 1.05 * relaxed.iterations) {
    const scores = `${count(plain.iterations)} iterations against ${count(relaxed.iterations)}`;
    return `This one is too easy for longer steps to pay: plain Sinkhorn needs ${scores}, ${where}.${newton}`;
  }
  return `Plain Sinkhorn needs ${ratio} times as many iterations, ${where}.${newton}`;
}

/** Each runner has a worker of its own, so that neither waits for the other. */
export function raceView(first: Solver, second: Solver): View {
  const relaxed = new Runner("relaxed", first, { map: true });
  const plain = new Runner("plain", second, { omega: 1 });
  const [activity, field] = [new Activity("race-status"), new Field(start)];
  const slider = find("epsilon", HTMLInputElement);
  let frame = 0;

  function draw(): void {
    cancelAnimationFrame(frame);
    frame = requestAnimationFrame(() => {
      const most = Math.max(40, relaxed.iterations, plain.iterations);
      const unit = 4 * 10 ** Math.floor(Math.log10(most / 4));
      const curves = (value: (progress: Progress) => number): Record<string, Curve> => ({
        plain: plain.curve(value),
        relaxed: relaxed.curve(value),
      });
      const span = unit * Math.ceil(most / unit);
      plot("errors", ERROR_TICKS, span, curves(({ marginalError }) => Math.log10(marginalError)));
      plot("omegas", OMEGA_TICKS, span, curves(({ omega }) => omega));
      relaxed.showScore();
      plain.showScore();
    });
  }

  function start(): void {
    const epsilon = Number((10 ** slider.valueAsNumber).toPrecision(2));
    slider.ariaValueText = find("epsilon-value", HTMLElement).textContent = String(epsilon);
    const [source, target] = [field.points("source"), field.points("target")];
    field.draw();
    void activity.start("Racing…", async (signal) => {
      const problem = { source, target, epsilon };
      const mapped = relaxed.run(problem, signal, draw).then((solution) => {
        field.draw(solution.map);
        return solution;
      });
      return verdict(...(await Promise.all([mapped, plain.run(problem, signal, draw)])));
    });
  }

  function stop(): void {
    activity.stop();
  }

  slider.addEventListener("input", start);
  find("race-again", HTMLButtonElement).addEventListener("click", start);
  find("race-stop", HTMLButtonElement).addEventListener("click", stop);
  new ResizeObserver(draw).observe(find("field", HTMLElement));
  return { enter: start, leave: stop };
}
