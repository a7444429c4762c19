// Saying what was done, with a way to undo it.

import { call } from "./api.js";
import { $, button, code, el, fill, row } from "./dom.js";
import { explanation } from "./forms.js";
import { known, refreshAll } from "./known.js";

export const dismiss = () => fill($("notice"));

export function notify(content, undo) {
  const buttons = row(undo && button("Undo", attempt(undo)), button("Dismiss", dismiss));
  $("notice").replaceChildren(el("div", {}, content), buttons);
}

// Wraps a button's action, so that a failure is shown even though the button has no form.
export const attempt = (work) => async () => {
  try {
    await work();
  } catch (error) {
    notify(explanation(error));
  }
  refreshAll();
};

// Changes the settings file or the table.
export async function edit(method, route, values) {
  const { change } = await call(method, route, values);
  const undo = () => edit("POST", "revert", { change: change.id });
  notify(`${change.summary}.`, route === "revert" ? null : undo);
  refreshAll();
}

// Explains why a page's changes must be made by hand, if that is the case.
export function lockNote(keys, problem = known.settings?.problem) {
  const flags = keys.filter((key) => known.settings?.flags.includes(key));
  const byFlag = flags.map((key) => ["The flag ", code(`--${key}`), " overrides the settings file. "]);
  if (!problem && !flags.length) return null;
  const cure = "A change here only shows you the lines to edit.";
  return el("p", { className: "banner failed" }, problem && `${problem} `, byFlag, cure);
}
