import { count, find } from "./dom.ts";

export type Curve = [iteration: number, value: number][];
/** From the bottom to the top, each with its label. */
export type Ticks = [value: number, label: string][];

const MARGIN = { left: 42, right: 18, top: 8, bottom: 20 };

function shape(tag: string, attributes: Record<string, string | number>, text = ""): SVGElement {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  element.textContent = text;
  return element;
}

/** Draws curves over iterations 0 to `span`. Each is styled by its name. */
export function plot(id: string, ticks: Ticks, span: number, curves: Record<string, Curve>): void {
  const svg = find(id, SVGSVGElement);
  const [right, bottom] = [svg.clientWidth - MARGIN.right, svg.clientHeight - MARGIN.bottom];
  const [low, high] = [ticks[0]?.[0] ?? 0, ticks.at(-1)?.[0] ?? 1];
  const x = (iteration: number): number => MARGIN.left + ((right - MARGIN.left) * iteration) / span;
  const y = (value: number): number =>
    bottom - (bottom - MARGIN.top) * Math.min(1, Math.max(0, (value - low) / (high - low)));

  svg.replaceChildren(
    ...ticks.flatMap(([value, label]) => [
      shape("line", { x1: MARGIN.left, x2: right, y1: y(value), y2: y(value) }),
      shape("text", { x: MARGIN.left - 8, y: y(value) + 4, "text-anchor": "end" }, label),
    ]),
    ...[0, 1, 2, 3, 4].map((k) =>
      shape("text", { x: x((k * span) / 4), y: bottom + 17, "text-anchor": "middle" }, count((k * span) / 4)),
    ),
    ...Object.entries(curves).map(([name, curve]) =>
      shape("polyline", { class: name, points: curve.map(([i, value]) => `${x(i)},${y(value)}`).join(" ") }),
    ),
  );
}
