// Line plots of the last minutes.
import { element } from "./dom.js";
import { duration, short } from "./format.js";

const shortestSpan = 20_000;

function svg(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

// ceiling rounds up to a number that reads well on an axis.
function ceiling(value) {
  const power = 10 ** Math.floor(Math.log10(Math.max(value, 1)));
  return power * [1, 2, 3, 4, 6, 8, 10].find((step) => step * power >= value);
}

// plot draws fields of samples against their time. series maps each field to its class.
export function plot(node, label, samples, series) {
  const end = samples.at(-1)?.time ?? 0;
  const span = Math.max(shortestSpan, end - (samples[0]?.time ?? 0));
  const top = ceiling(Math.max(0, ...Object.keys(series).flatMap((field) => samples.map((s) => s[field] ?? 0))));
  const lines = Object.entries(series).flatMap(([field, className]) => {
    const points = samples.filter((s) => s[field] !== null).map((s) => [100 - (100 * (end - s.time)) / span, 100 - (100 * s[field]) / top]);
    if (points.length === 0) return [];
    const line = `M${points[0]}L${points.join("L")}`;
    return [svg("path", { class: `${className} area`, d: `${line}V100H${points[0][0]}Z` }), svg("path", { class: className, d: line })];
  });
  const axis = (className, ...texts) => element("div", { className }, ...texts.map((text) => element("span", {}, text)));
  node.replaceChildren(
    axis("y", short(top), short(top / 2), "0"),
    svg("svg", { viewBox: "0 0 100 100", preserveAspectRatio: "none", role: "img", "aria-label": label },
      svg("path", { class: "grid", d: "M0,0H100M0,50H100M0,100H100" }), ...lines),
    axis("x", `${duration(span / 1000)} ago`, "now"));
}
