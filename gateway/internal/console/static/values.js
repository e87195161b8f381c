// Peeking at values, and acknowledging those that were shown.
import { acknowledge, peek } from "./cdmi.js";
import { confirm } from "./dialogs.js";
import { $, element, notify } from "./dom.js";
import { asHex, asJSON, asText, plural } from "./format.js";
import { chosen, refreshQueue } from "./queue.js";

// A browser is slow to lay out megabytes of text.
const shownBytes = 16 << 10;
const invitation = "A peek removes nothing. On RabbitMQ, SQS and exposed streams, the gateway holds the messages that it shows.";
let values = [];
let peeks = 0;

function present(bytes, view) {
  const start = bytes.subarray(0, shownBytes);
  const cut = start.length < bytes.length ? `the first ${plural(shownBytes, "byte")} are shown` : "";
  if (view === "hex") return { text: asHex(start), remark: cut };
  if (view === "text" || cut) return { text: asText(start), remark: cut };
  try {
    return { text: asJSON(bytes), remark: "" };
  } catch {
    return { text: asText(bytes), remark: "not JSON" };
  }
}

function item({ designator, mediaType, bytes }, i) {
  const view = $("#view").value;
  const { text, remark } = present(bytes, view);
  const facts = [mediaType, plural(bytes.length, "byte"), remark].filter(Boolean).join(" · ");
  return element("li", {},
    element("div", { className: "bar" },
      element("span", { className: "muted" }, element("b", { className: "in" }, `#${designator}`), ` ${facts}`),
      element("button", { className: "small", onclick: () => askToAcknowledge(i + 1) }, "Acknowledge up to here")),
    element("pre", { className: view, tabIndex: 0, textContent: text }));
}

const rangeOf = (some) => (some.length > 1 ? `#${some[0].designator}–${some.at(-1).designator}` : `#${some[0].designator}`);

function show(shown, note = "", failed = false) {
  values = shown;
  $("#values").replaceChildren(...values.map(item));
  Object.assign($("#peek-note"), { textContent: note, className: failed ? "problem" : "muted" });
  Object.assign($("#acknowledge"), { hidden: !values.length, textContent: values.length ? `Acknowledge ${rangeOf(values)}` : "" });
}

function askToAcknowledge(count) {
  const { id, path } = chosen;
  const taken = values.slice(0, count);
  confirm({
    question: `Acknowledge ${plural(count, "value")}?`,
    consequence: `This removes ${rangeOf(taken)} from ${path} for good.`,
    verb: "Acknowledge",
  }, async () => {
    await acknowledge(id, taken[0].designator, taken.at(-1).designator);
    // To peek again would take messages that nobody asked for.
    show(values.filter((value) => !taken.includes(value)));
    notify(`Acknowledged ${rangeOf(taken)}.`);
    refreshQueue();
    $("#confirm-dialog").close();
    $("#peek").focus();
  });
}

export function forgetValues() {
  peeks++;
  show([], invitation);
}

export function offerValues() {
  $("#view").onchange = () => $("#values").replaceChildren(...values.map(item));
  $("#acknowledge").onclick = () => askToAcknowledge(values.length);
  $("#peek").onclick = async () => {
    const turn = ++peeks;
    show([], "Peeking…");
    try {
      const found = await peek(chosen.id, $("#count").value);
      if (turn === peeks) show(found, found.length ? "" : "The queue is empty.");
    } catch (error) {
      if (turn === peeks) show([], error.message, true);
    }
  };
}
