// Stacked bars of queries by outcome.

import { number } from "./words.js";

export const OUTCOMES = ["blocked", "local", "cached", "relayed", "failed"];

const HEIGHT = 170;
const LEFT = 40;
const TOP = 8;
const BOTTOM = HEIGHT - 20;

function svg(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

export const total = (counts) => OUTCOMES.reduce((sum, outcome) => sum + (counts[outcome] ?? 0), 0);

// The smallest round number that is at least the value, and whose half is a whole number.
function ceiling(value) {
  const unit = 10 ** Math.floor(Math.log10(Math.max(value, 2)));
  return [2, 4, 6, 8, 10].map((factor) => factor * unit).find((top) => top >= value);
}

function moment(seconds, withDay) {
  const options = { hour: "2-digit", minute: "2-digit", weekday: withDay ? "short" : undefined };
  return new Date(seconds * 1000).toLocaleString([], options);
}

function gridLine(value, y, width) {
  const label = value.toLocaleString([], { notation: "compact" });
  return [
    svg("line", { x1: LEFT, x2: width, y1: y, y2: y }),
    svg("text", { x: LEFT - 8, y: y + 4, "text-anchor": "end" }, label),
  ];
}

function stack(bar, x, width, scale) {
  const present = OUTCOMES.filter((outcome) => bar[outcome]);
  const counts = present.map((outcome) => `${number(bar[outcome])} ${outcome}`);
  const group = svg("g", {}, svg("title", {}, [moment(bar.time, true), ...counts].join("\n")));
  let y = BOTTOM;
  for (const outcome of present) {
    const height = bar[outcome] * scale;
    y -= height;
    group.append(svg("rect", { class: outcome, x, y, width, height }));
  }
  return group;
}

export function chart({ chart: bars, step }, width) {
  const top = ceiling(Math.max(...bars.map(total)));
  const scale = (BOTTOM - TOP) / top;
  const slot = (width - LEFT) / bars.length;
  const labelEvery = Math.ceil(110 / slot);
  const root = svg("svg", {
    viewBox: `0 0 ${width} ${HEIGHT}`,
    role: "img",
    "aria-label": "Queries over time by outcome",
  });
  for (const value of [0, top / 2, top])
    root.append(...gridLine(value, BOTTOM - value * scale, width));
  bars.forEach((bar, index) => {
    const x = LEFT + index * slot;
    root.append(stack(bar, x + slot * 0.12, slot * 0.76, scale));
    if (index % labelEvery === 0 && x < width - 70) {
      root.append(svg("text", { x, y: HEIGHT - 4 }, moment(bar.time, step > 3600)));
    }
  });
  return root;
}
