import { context, find } from "./dom.ts";

type Point = [x: number, y: number];

interface Cloud {
  name: string;
  side: "source" | "target";
  centre: Point;
  offsets: Point[];
}

const GOLDEN_ANGLE = Math.PI * (3 - Math.sqrt(5));
/** Centres keep this far from the edges of the unit square. */
const MARGIN = 0.16;
const ARROWS: Record<string, Point | undefined> = {
  ArrowLeft: [-0.03, 0],
  ArrowRight: [0.03, 0],
  ArrowUp: [0, -0.03],
  ArrowDown: [0, 0.03],
};

/** Points spread evenly between two radii. */
function annulus(points: number, inner: number, outer: number): Point[] {
  return Array.from({ length: points }, (_, k) => {
    const radius = Math.sqrt(inner ** 2 + ((outer ** 2 - inner ** 2) * (k + 0.5)) / points);
    return [radius * Math.cos(k * GOLDEN_ANGLE), radius * Math.sin(k * GOLDEN_ANGLE)];
  });
}

/** The clouds of the race, which can be dragged about in the unit square. */
export class Field {
  readonly #canvas = find("clouds", HTMLCanvasElement);
  readonly #clouds: Cloud[] = [
    { name: "large disc", side: "source", centre: [0.27, 0.3], offsets: annulus(600, 0, 0.19) },
    { name: "small disc", side: "source", centre: [0.24, 0.76], offsets: annulus(300, 0, 0.13) },
    { name: "small ring", side: "target", centre: [0.76, 0.24], offsets: annulus(350, 0.09, 0.16) },
    { name: "large ring", side: "target", centre: [0.71, 0.7], offsets: annulus(550, 0.15, 0.22) },
  ];

  constructor(onMove: () => void) {
    for (const cloud of this.#clouds) this.#canvas.parentElement?.append(this.#handle(cloud, onMove));
  }

  points(side: Cloud["side"]): Point[] {
    return this.#clouds
      .filter((cloud) => cloud.side === side)
      .flatMap(({ centre, offsets }) => offsets.map(([x, y]): Point => [centre[0] + x, centre[1] + y]));
  }

  /** `map` has the place that each source point goes to. */
  draw(map?: Float64Array): void {
    const [pen, size] = [context(this.#canvas), this.#canvas.width];
    const ink = (side: string): string => getComputedStyle(document.querySelector(`.handle.${side}`) ?? this.#canvas).color;
    pen.setTransform(size, 0, 0, size, 0, 0);
    pen.clearRect(0, 0, 1, 1);
    Object.assign(pen, { strokeStyle: ink("source"), lineWidth: 0.0012, globalAlpha: 0.13 });
    for (const [k, [x, y]] of map ? this.points("source").entries() : []) {
      pen.beginPath();
      pen.moveTo(x, y);
      pen.lineTo(map?.[2 * k] ?? x, map?.[2 * k + 1] ?? y);
      pen.stroke();
    }
    for (const side of ["target", "source"] as const) {
      Object.assign(pen, { fillStyle: ink(side), globalAlpha: 1 });
      pen.beginPath();
      for (const [x, y] of this.points(side)) {
        pen.moveTo(x, y);
        pen.arc(x, y, 0.0036, 0, 2 * Math.PI);
      }
      pen.fill();
    }
  }

  #handle(cloud: Cloud, onMove: () => void): HTMLButtonElement {
    const handle = document.createElement("button");
    handle.className = `handle ${cloud.side}`;
    handle.ariaLabel = `Move the ${cloud.name} with the arrow keys`;
    const put = (point: Point): void => {
      const within = (value: number): number => Math.min(1 - MARGIN, Math.max(MARGIN, value));
      cloud.centre = [within(point[0]), within(point[1])];
      [handle.style.left, handle.style.top] = [`${100 * cloud.centre[0]}%`, `${100 * cloud.centre[1]}%`];
    };
    handle.addEventListener("pointerdown", (event) => {
      handle.setPointerCapture(event.pointerId);
    });
    handle.addEventListener("pointermove", (event) => {
      if (!handle.hasPointerCapture(event.pointerId)) return;
      const { left, top, width, height } = this.#canvas.getBoundingClientRect();
      put([(event.clientX - left) / width, (event.clientY - top) / height]);
      onMove();
    });
    handle.addEventListener("keydown", (event) => {
      const step = ARROWS[event.key];
      if (!step) return;
      event.preventDefault();
      put([cloud.centre[0] + step[0], cloud.centre[1] + step[1]]);
      onMove();
    });
    put(cloud.centre);
    return handle;
  }
}
