// The queue tree. The gateway filters and pages it, so the page never has more than
// one screen of queues, however many there are.
import { $, element, keyed, render, setText } from "./dom.js";
import { number } from "./format.js";
import { apiGet } from "./http.js";
import { linkTo, place } from "./place.js";
import { poll } from "./poll.js";

const pageSize = 50;
let offset = 0;
let page = { total: 0, queues: [] };
// counts is what the brokers last said of the queues on the page.
let counts = new Map();

const fetchPage = (count) => apiGet("queues", {
  path: place().scope, contains: $("#filter").value, backend: $("#filter-backend").value, offset, limit: pageSize, count,
});

const namesOf = (path) => path.split("/").filter(Boolean);
const pathOf = (names) => `/${names.join("/")}`;

function nameCell(level, link) {
  const cell = element("td", {}, link);
  cell.style.setProperty("--level", level);
  return cell;
}

function containerRow(names, level) {
  // Queues that have only an ID are listed below a name that is no container.
  const link = element("a", names[0] === "cdmi_objectid" ? {} : { href: linkTo({ scope: pathOf(names) }) }, `${names.at(-1)}/`);
  return element("tr", { className: "container" }, Object.assign(nameCell(level, keyed(pathOf(names), link)), { colSpan: 5 }));
}

function queueRow(queue, name, level) {
  const link = element("a", { href: linkTo({ queue: queue.id }), ariaCurrent: String(queue.id === place().queue) }, name);
  const figure = (n) => element("td", { className: n ? "" : "muted" }, number(n));
  const counted = counts.get(queue.id);
  return element("tr", {},
    nameCell(level, keyed(queue.id, link)),
    element("td", { className: "muted" }, queue.backend),
    counted?.problem ? element("td", { className: "problem", title: counted.problem }, "unknown") : figure(queue.depth ?? counted?.depth),
    figure(queue.locks), figure(queue.custody));
}

function rows() {
  const top = namesOf(place().scope).length;
  let previous = [];
  return page.queues.flatMap((queue) => {
    const names = namesOf(queue.path);
    const containers = [];
    for (let n = top + 1; n < names.length; n++) {
      if (pathOf(names.slice(0, n)) !== pathOf(previous.slice(0, n))) containers.push(containerRow(names.slice(0, n), n - top - 1));
    }
    previous = names;
    return [...containers, queueRow(queue, names.at(-1), names.length - top - 1)];
  });
}

function draw() {
  const { total, queues } = page;
  render($("#tree"), rows());
  setText($("#page"), total ? `${number(offset + 1)}–${number(offset + queues.length)} of ${number(total)}` : "No queues here.");
  $("#previous").disabled = offset === 0;
  $("#next").disabled = offset + pageSize >= total;
  $("#previous").hidden = $("#next").hidden = total <= pageSize;
}

function drawScope() {
  const names = namesOf(place().scope);
  const crumb = (text, scope) => keyed(scope, element("a", { href: linkTo({ scope }) }, text));
  const crumbs = names.map((name, i) => crumb(`/ ${name}`, pathOf(names.slice(0, i + 1))));
  render($("#scope"), names.length ? [crumb("all", "/"), ...crumbs] : []);
}

function moveFocus(event) {
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (!step) return;
  event.preventDefault();
  const stops = [$("#filter"), ...$("#tree").querySelectorAll("a[href]")];
  stops[stops.indexOf(event.target) + step]?.focus();
}

export function watchTree() {
  drawScope();
  // The listing comes from the gateway's memory, so a backend that is down cannot hold
  // it up. Counting asks the brokers, and SQS bills for that, so it is done less often.
  const list = poll(2000, async (current) => {
    const answer = await fetchPage(false);
    if (!current()) return;
    if (offset > 0 && offset >= answer.total) return turnTo(0);
    page = answer;
    draw();
  });
  const count = poll(15_000, async (current) => {
    const { queues } = await fetchPage(true);
    if (!current()) return;
    counts = new Map(queues.map((queue) => [queue.id, queue]));
    draw();
  });
  let settling;
  function turnTo(first) {
    offset = Math.max(0, first);
    list();
    clearTimeout(settling);
    settling = setTimeout(count, 500);
  }

  $("#filter").oninput = $("#filter-backend").onchange = () => turnTo(0);
  $("#previous").onclick = () => turnTo(offset - pageSize);
  $("#next").onclick = () => turnTo(offset + pageSize);
  $("#tree").onkeydown = $("#filter").onkeydown = moveFocus;
  let { scope } = place();
  addEventListener("hashchange", () => {
    drawScope();
    if (scope === place().scope) return list();
    scope = place().scope;
    turnTo(0);
  });
}
