import { context, find } from "./dom.ts";

/** A photo before and after. A weaker result is a blend of the two, so the sliders need no solve. */
export class Comparison {
  readonly #canvas = find("result", HTMLCanvasElement);
  readonly #divide = find("divide", HTMLInputElement);
  readonly #strength = find("strength", HTMLInputElement);
  #pictures: [before: ImageBitmap, after: ImageBitmap] | undefined;

  constructor() {
    for (const slider of [this.#divide, this.#strength]) {
      slider.addEventListener("input", () => {
        this.#draw();
      });
    }
    this.#draw();
  }

  get strength(): number {
    return this.#strength.valueAsNumber / 100;
  }

  show(before: ImageBitmap, after: ImageBitmap): void {
    this.#pictures?.[1].close();
    this.#pictures = [before, after];
    [this.#canvas.width, this.#canvas.height] = [after.width, after.height];
    this.#draw();
  }

  #draw(): void {
    find("strength-value", HTMLElement).textContent = `${this.#strength.value}%`;
    this.#canvas.parentElement?.style.setProperty("--divide", `${this.#divide.value}%`);
    if (!this.#pictures) return;
    const [[before, after], { width, height }] = [this.#pictures, this.#canvas];
    const [pen, divide] = [context(this.#canvas), Math.round((width * this.#divide.valueAsNumber) / 100)];
    const layer = (picture: ImageBitmap, alpha: number, left: number, right: number): void => {
      pen.save();
      pen.beginPath();
      pen.rect(left, 0, right - left, height);
      pen.clip();
      Object.assign(pen, { globalAlpha: alpha, globalCompositeOperation: "lighter", imageSmoothingQuality: "high" });
      pen.drawImage(picture, 0, 0, width, height);
      pen.restore();
    };
    pen.clearRect(0, 0, width, height);
    layer(before, 1, 0, divide);
    layer(before, 1 - this.strength, divide, width);
    layer(after, this.strength, divide, width);
  }
}
