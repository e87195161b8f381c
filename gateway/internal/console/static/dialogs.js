// Forms that act, and show what went wrong without losing what was typed.
import { $ } from "./dom.js";

export function onSubmit(form, act) {
  const problem = $(".problem", form);
  let busy = false;
  problem.textContent = "";
  form.onsubmit = async (event) => {
    event.preventDefault();
    if (busy) return;
    busy = true;
    problem.textContent = "";
    try {
      await act(form.elements);
    } catch (error) {
      problem.textContent = error.message;
    }
    busy = false;
  };
}

// ask opens a dialog, which closes once act has succeeded.
export function ask(dialog, act) {
  $(".cancel", dialog).onclick = () => dialog.close();
  onSubmit($("form", dialog), async (fields) => {
    await act(fields);
    dialog.close();
  });
  dialog.showModal();
}

// confirm opens with the focus on Cancel, so that a stray Enter does nothing.
export function confirm({ question, consequence, verb }, act) {
  $("#question").textContent = question;
  $("#consequence").textContent = consequence;
  $("#confirm").textContent = verb;
  ask($("#confirm-dialog"), act);
}
