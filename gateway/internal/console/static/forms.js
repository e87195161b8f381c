// Creating a queue, and enqueueing.
import { create, enqueue } from "./cdmi.js";
import { ask } from "./dialogs.js";
import { $, notify } from "./dom.js";
import { go, place } from "./place.js";
import { chosen, refreshQueue } from "./queue.js";

// crypto.randomUUID exists only on HTTPS and loopback.
const newKey = () => crypto.getRandomValues(new Uint32Array(4)).join("-");
// The key lasts as long as the dialog's text, so sending that again after a failure cannot store it twice.
let key = newKey();

function askToCreate() {
  const dialog = $("#create-dialog");
  $("input", dialog).value = place().scope.replace(/\/?$/, "/");
  ask(dialog, async ({ path, backend }) => go({ queue: await create(path.value, backend.value) }));
}

function askToEnqueue() {
  const dialog = $("#enqueue-dialog");
  const { id, path } = chosen;
  dialog.oninput = () => (key = newKey());
  ask(dialog, async ({ value, mediaType, base64 }) => {
    await enqueue(id, { value: value.value, mediaType: mediaType.value, base64: base64.checked, key });
    value.value = "";
    key = newKey();
    notify(`Enqueued a value in ${path}.`);
    refreshQueue();
  });
}

export function offerForms() {
  $("#new-queue").onclick = askToCreate;
  $("#enqueue").onclick = askToEnqueue;
}
