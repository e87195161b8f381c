// Repeated requests, one at a time, and only while the tab can be seen.
import { $, setText } from "./dom.js";

const troubles = new Map();

// poll runs a task now, and again a pause after each run. It returns a function that
// starts over at once. A task drops its result when current() has turned false.
export function poll(pause, task) {
  let latest = 0;
  let timer;
  async function run() {
    clearTimeout(timer);
    const turn = ++latest;
    const current = () => turn === latest;
    try {
      if (!document.hidden) await task(current);
      troubles.delete(task);
    } catch (error) {
      if (current()) troubles.set(task, error.status === 401 ? `${error.message} Sign out, and in again.` : error.message);
    }
    setText($("#trouble"), [...new Set(troubles.values())].join(" "));
    if (current()) timer = setTimeout(run, pause);
  }
  document.addEventListener("visibilitychange", run);
  run();
  return run;
}
