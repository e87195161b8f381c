// The backends and their health.
import { $, element, render } from "./dom.js";
import { apiGet } from "./http.js";
import { poll } from "./poll.js";

let names = [];

export const backendOptions = (except) => names.filter((name) => name !== except).map((name) => new Option(name, name));

function chip({ name, up, problem, default: isDefault }) {
  const state = [up ? "up" : "down", isDefault && "default", problem].filter(Boolean).join(" · ");
  return element("li", { className: up ? "" : "problem" }, name, element("span", {}, state));
}

export function watchBackends() {
  poll(10_000, async () => {
    const { backends } = await apiGet("backends");
    render($("#backends"), backends.map(chip));
    if (names.length > 0) return;
    names = backends.map(({ name }) => name);
    $("#filter-backend").append(...backendOptions());
    $("#create-dialog select").append(...backendOptions());
  });
}
