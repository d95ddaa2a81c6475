import { find, reason } from "./dom.ts";

/** What a view is busy with, and its line of status. A new piece of work ends the last one. */
export class Activity {
  readonly #line: HTMLElement;
  #current = new AbortController();

  constructor(id: string) {
    this.#line = find(id, HTMLElement);
  }

  say(text: string, isError = false): void {
    this.#line.textContent = text;
    this.#line.classList.toggle("error", isError);
  }

  /** `work` returns what to say at its end. */
  async start(text: string, work: (signal: AbortSignal) => Promise<string>): Promise<void> {
    this.#current.abort();
    const current = (this.#current = new AbortController());
    this.say(text);
    this.#line.ariaBusy = "true";
    const [ending, isError] = await work(current.signal).then(
      (ending) => [ending, false] as const,
      (error: unknown) => [reason(error), true] as const,
    );
    if (current.signal.aborted) return;
    this.say(ending, isError);
    this.#end();
  }

  stop(): void {
    if (this.#line.ariaBusy !== "true") return;
    this.say("Stopped before the end.");
    this.#end();
  }

  #end(): void {
    this.#current.abort();
    this.#line.ariaBusy = "false";
  }
}
