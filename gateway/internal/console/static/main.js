// Signing in, and starting the parts of the page.
import { watchBackends } from "./backends.js";
import { onSubmit } from "./dialogs.js";
import { $ } from "./dom.js";
import { offerForms } from "./forms.js";
import { apiGet, useBrowser, usePassword } from "./http.js";
import { watchMigrations } from "./migrations.js";
import { watchQueue } from "./queue.js";
import { watchTree } from "./tree.js";
import { forgetValues, offerValues } from "./values.js";

const form = $("#sign-in");

function jumpToFilter(event) {
  if (event.key !== "/" || event.ctrlKey || event.metaKey || event.target.closest("input, textarea, dialog")) return;
  event.preventDefault();
  $("#filter").focus();
}

async function enter() {
  const who = await apiGet("whoami");
  if (!$("main").hidden) return;
  // Without a sign-in there is nobody to name.
  $("#sign-out").hidden = form.hidden;
  $("#user").textContent = form.hidden ? "" : who.name;
  form.reset();
  form.hidden = true;
  $("main").hidden = false;
  watchBackends();
  watchTree();
  watchMigrations();
  watchQueue(forgetValues);
  offerValues();
  offerForms();
  addEventListener("keydown", jumpToFilter);
}

const showProblem = (error) => ($(".problem", form).textContent = error.message);

onSubmit(form, ({ user, password }) => {
  usePassword(user.value, password.value);
  return enter();
});
$("#ambient").onclick = () => {
  useBrowser();
  enter().catch(showProblem);
};
// The credentials are in memory only, so a reload forgets them.
$("#sign-out").onclick = () => location.reload();

enter().catch((error) => {
  form.hidden = false;
  form.elements.user.focus();
  if (error.status !== 401) showProblem(error);
});
