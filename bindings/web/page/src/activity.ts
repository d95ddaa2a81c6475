import { GpuFailure, backend, fallBackToCpu } from "./backend.ts";
import { find, reason } from "./dom.ts";

/** What a view is busy with, and its line of status. A new piece of work ends the last one. */
export class Activity {
  readonly #line: HTMLElement;
  #current = new AbortController();
  #hasNotice = false;

  constructor(id: string) {
    this.#line = find(id, HTMLElement);
  }

  /** Says something that is not of the running work, and that the end of that work must not replace. */
  notify(text: string, isError = false): void {
    this.#hasNotice = true;
    this.#say(text, isError);
  }

  /** Says how far the running work is. */
  report(text: string): void {
    if (!this.#hasNotice) this.#say(text);
  }

  /** `work` returns what to say at its end. */
  async start(text: string, work: (signal: AbortSignal) => Promise<string>): Promise<void> {
    this.#current.abort();
    const current = (this.#current = new AbortController());
    this.#hasNotice = false;
    this.#say(text);
    this.#line.ariaBusy = "true";
    try {
      const ending = await work(current.signal);
      if (!current.signal.aborted) this.#conclude(ending, false);
    } catch (error) {
      if (current.signal.aborted) return;
      this.#conclude(reason(error), true);
      if (error instanceof GpuFailure && backend() === "gpu") fallBackToCpu(error);
    }
  }

  stop(): void {
    if (this.#line.ariaBusy !== "true") return;
    this.#conclude("Stopped before the end.", false);
  }

  #say(text: string, isError = false): void {
    this.#line.textContent = text;
    this.#line.classList.toggle("error", isError);
  }

  #conclude(text: string, isError: boolean): void {
    if (isError || !this.#hasNotice) this.#say(text, isError);
    this.#current.abort();
    this.#line.ariaBusy = "false";
  }
}
