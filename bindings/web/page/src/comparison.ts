import { context, find } from "./dom.ts";

/** The longest side that a photo is shown at. */
const LONGEST = 1600;
/** A finger that has moved this many pixels sideways drags the divider, and is not scrolling. */
const SIDEWAYS = 8;

/** A photo before and after. A weaker result is a blend of the two, so the sliders need no solve. */
export class Comparison {
  readonly #canvas = find("result", HTMLCanvasElement);
  readonly #frame = find("compare", HTMLElement);
  readonly #divide = find("divide", HTMLInputElement);
  readonly #strength = find("strength", HTMLInputElement);
  #pictures: [before: OffscreenCanvas, after: OffscreenCanvas] | undefined;

  constructor() {
    for (const slider of [this.#divide, this.#strength]) {
      slider.addEventListener("input", () => {
        this.#draw();
      });
    }
    this.#followPointer();
    this.#draw();
  }

  get strength(): number {
    return this.#strength.valueAsNumber / 100;
  }

  show(before: ImageBitmap, after: ImageBitmap): void {
    const scale = Math.min(1, LONGEST / Math.max(after.width, after.height));
    const [width, height] = [Math.ceil(after.width * scale), Math.ceil(after.height * scale)];
    const scaled = (picture: ImageBitmap): OffscreenCanvas => {
      const canvas = new OffscreenCanvas(width, height);
      const pen = context(canvas);
      pen.imageSmoothingQuality = "high";
      pen.drawImage(picture, 0, 0, width, height);
      return canvas;
    };
    this.#pictures = [scaled(before), scaled(after)];
    Object.assign(this.#canvas, { width, height });
    this.#frame.style.setProperty("--aspect", String(width / height));
    this.#draw();
  }

  /** The slider itself takes only keys: it would jump to a finger that is about to scroll. */
  #followPointer(): void {
    let start: PointerEvent | undefined;
    let isDragging = false;
    const follow = (event: PointerEvent): void => {
      if (!start) return;
      const [across, down] = [Math.abs(event.clientX - start.clientX), Math.abs(event.clientY - start.clientY)];
      isDragging ||= event.pointerType === "mouse" || across > Math.max(SIDEWAYS, down);
      if (!isDragging) return;
      const { left, width } = this.#frame.getBoundingClientRect();
      this.#divide.valueAsNumber = (100 * (event.clientX - left)) / width;
      this.#draw();
    };
    this.#frame.addEventListener("pointerdown", (event) => {
      if (event.button !== 0) return;
      start = event;
      isDragging = false;
      this.#frame.setPointerCapture(event.pointerId);
      follow(event);
    });
    this.#frame.addEventListener("pointermove", follow);
    this.#frame.addEventListener("lostpointercapture", () => (start = undefined));
  }

  #draw(): void {
    find("strength-value", HTMLElement).textContent = `${this.#strength.value}%`;
    this.#frame.style.setProperty("--divide", `${this.#divide.value}%`);
    if (!this.#pictures) return;
    const [[before, after], { width, height }] = [this.#pictures, this.#canvas];
    const [pen, divide] = [context(this.#canvas), Math.round((width * this.#divide.valueAsNumber) / 100)];
    const layer = (picture: OffscreenCanvas, alpha: number, left: number, right: number): void => {
      pen.save();
      pen.beginPath();
      pen.rect(left, 0, right - left, height);
      pen.clip();
      Object.assign(pen, { globalAlpha: alpha, globalCompositeOperation: "lighter" });
      pen.drawImage(picture, 0, 0, width, height);
      pen.restore();
    };
    pen.clearRect(0, 0, width, height);
    layer(before, 1, 0, divide);
    layer(before, 1 - this.strength, divide, width);
    layer(after, this.strength, divide, width);
  }
}
