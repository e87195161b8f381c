// The chosen queue: its figures and plots. Nothing here reads a value.
import { nextDesignator } from "./cdmi.js";
import { $, element, render, setText } from "./dom.js";
import { duration, number, short } from "./format.js";
import { apiGet, idPath } from "./http.js";
import { go, place } from "./place.js";
import { plot } from "./plot.js";
import { poll } from "./poll.js";

const keptFor = 5 * 60_000;
let samples = [];

// chosen is the queue on show, or null until the gateway has described it.
export let chosen = null;
export let refreshQueue;

// record derives the rates from the next designator, which rises by one with each
// value: what came in and did not add to the depth has gone out.
function record(depth, next) {
  const last = samples.at(-1);
  const sample = { time: performance.now(), depth, next, in: null, out: null };
  if (last && depth !== null && last.depth !== null) {
    const seconds = (sample.time - last.time) / 1000;
    // Over a moment, one value would show as a spike.
    if (seconds < 1) return;
    const added = Math.max(0, next === null || last.next === null ? depth - last.depth : next - last.next);
    sample.in = added / seconds;
    sample.out = Math.max(0, added - (depth - last.depth)) / seconds;
  }
  samples = [...samples.filter(({ time }) => sample.time - time < keptFor), sample];
}

function draw() {
  const q = chosen ?? {};
  const readers = q.exposed && (q.shared ? "exposed, shared with native consumers" : "exposed");
  setText($("#queue-path"), q.path ?? "…");
  setText($("#queue-place"), [q.backend, q.brokerQueue, readers].filter(Boolean).join(" · "));
  setText($("#queue-problem"), q.problem ?? "");
  const figures = {
    Depth: number(q.depth), Oldest: q.oldest ? duration((Date.now() - Date.parse(q.oldest)) / 1000) : "–",
    Holds: number(q.holds), Locks: number(q.locks), Custody: number(q.custody),
  };
  render($("#figures"), Object.entries(figures).map(([name, text]) => element("div", {}, element("dt", {}, name), element("dd", {}, text))));
  for (const field of ["in", "out"]) setText($(`#rate-${field}`), `${field} ${short(samples.at(-1)?.[field] ?? 0)}`);
  plot($("#depth-plot"), "Depth over time", samples, { depth: "in" });
  plot($("#rate-plot"), "Values in and out per second", samples, { out: "out", in: "in" });
  for (const id of ["#enqueue", "#migrate", "#peek"]) $(id).disabled = !chosen;
}

async function sample(current) {
  const id = place().queue;
  if (!id) return;
  if (!chosen) {
    // Counting waits for the broker, which may be down.
    const { queues } = await apiGet("queues", { path: idPath(id) });
    if (!current()) return;
    chosen = queues[0];
    draw();
  }
  const [queue] = (await apiGet("queues", { path: idPath(id), count: true })).queues;
  // In a cluster only the queue's own gateway tells the next designator.
  const next = queue.next ?? (queue.depth ? await nextDesignator(id) : null);
  if (!current()) return;
  chosen = queue;
  record(queue.depth, next);
  draw();
}

// watchQueue calls onChange whenever another queue is chosen.
export function watchQueue(onChange) {
  let id = null;
  function show() {
    if (id === place().queue) return;
    const left = id;
    [id, chosen, samples] = [place().queue, null, []];
    $("#queue").hidden = !id;
    $("#nothing").hidden = Boolean(id);
    draw();
    onChange();
    refreshQueue?.();
    (id ? $("#queue-path") : $(`#tree [data-key="${CSS.escape(left)}"]`))?.focus();
  }
  show();
  refreshQueue = poll(2000, sample);
  addEventListener("hashchange", show);
  $("#close").onclick = () => go({ queue: "" });
}
