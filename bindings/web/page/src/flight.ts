import { context, find } from "./dom.ts";

/** The milliseconds that the pixels wait, and that they then fly. */
const WAIT = 500;
const FLIGHT = 3500;

/** A picture's pixels on the way to their places in another, with the slider that says how far they are. */
export class Flight {
  readonly #canvas = find("flight", HTMLCanvasElement);
  readonly #slider = find("flight-share", HTMLInputElement);
  #pixels: ImageData | undefined;
  #places: Uint32Array | undefined;
  #frame = 0;

  constructor() {
    this.#slider.addEventListener("input", () => {
      this.pause();
      this.#draw();
    });
  }

  /** `places` has each pixel's index in the other picture. Without them the pixels stay where they are. */
  show(pixels: ImageData, places?: Uint32Array): void {
    this.pause();
    this.#pixels = pixels;
    this.#places = places;
    this.#slider.disabled = !places;
    this.#moveTo(places && matchMedia("(prefers-reduced-motion: reduce)").matches ? 1 : 0);
    if (this.#slider.valueAsNumber === 0) this.play();
  }

  play(): void {
    this.pause();
    if (!this.#places) return;
    const start = performance.now() + WAIT;
    const step = (): void => {
      const time = Math.min(1, Math.max(0, (performance.now() - start) / FLIGHT));
      this.#moveTo((1 - Math.cos(Math.PI * time)) / 2);
      if (time < 1) this.#frame = requestAnimationFrame(step);
    };
    step();
  }

  pause(): void {
    cancelAnimationFrame(this.#frame);
  }

  #moveTo(share: number): void {
    this.#slider.valueAsNumber = share;
    this.#draw();
  }

  #draw(): void {
    if (!this.#pixels) return;
    const { data, width } = this.#pixels;
    const side = this.#canvas.width / width;
    const share = this.#slider.valueAsNumber;
    const between = (from: number, to: number): number => Math.round(side * (from + share * (to - from)));
    const frame = new ImageData(this.#canvas.width, this.#canvas.height);
    const painted = new Uint32Array(frame.data.buffer);
    new Uint32Array(data.buffer).forEach((color, from) => {
      const to = this.#places?.[from] ?? from;
      const left = between(from % width, to % width);
      const top = between(Math.floor(from / width), Math.floor(to / width));
      for (let row = top; row < top + side; row++) {
        painted.fill(color, row * frame.width + left, row * frame.width + left + side);
      }
    });
    context(this.#canvas).putImageData(frame, 0, 0);
  }
}
