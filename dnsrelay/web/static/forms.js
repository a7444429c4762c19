// Labelled controls, and forms that show their own errors.

import { button, el, fill, row, small } from "./dom.js";
import { refreshAll } from "./known.js";

const VERBATIM = { autocapitalize: "none", spellcheck: false, autocomplete: "off" };

export function field(label, control, hint = "") {
  return el("label", { className: "field" }, el("span", {}, label), control, small(hint));
}

export const input = (name, properties = {}) => el("input", { name, ...VERBATIM, ...properties });

export function textarea(name, lines, properties = {}) {
  return el("textarea", { name, rows: 3, value: lines.join("\n"), ...VERBATIM, ...properties });
}

export const words = (text) => text.split(/[\s,]+/).filter(Boolean);

// Each choice is [value, label].
export const options = (choices) => choices.map(([value, label]) => el("option", { value }, label));

export function select(name, choices, value = choices[0][0]) {
  return Object.assign(el("select", { name }, options(choices)), { value });
}

export function checkbox(name, label, checked, value = "on") {
  const box = el("input", { type: "checkbox", name, value, checked });
  return el("label", { className: "check" }, box, el("span", {}, label));
}

export function checklist(name, legend, choices, chosen) {
  const boxes = choices.map(([value, label]) =>
    checkbox(name, label, chosen.includes(value), value),
  );
  const list = el("div", { className: "choices" }, boxes);
  return el("fieldset", {}, el("legend", {}, legend), list);
}

export const submit = (text) => el("button", { className: "primary" }, text);

function lineEdit({ line, remove, add }) {
  const block = (lines) => el("pre", {}, lines.map((text) => `${text}\n`).join(""));
  if (!remove.length)
    return el("li", {}, line > 1 ? `After line ${line - 1}, add:` : "At the top, add:", block(add));
  const place = remove.length > 1 ? `lines ${line} to ${line + remove.length - 1}` : `line ${line}`;
  if (!add.length) return el("li", {}, `Remove ${place}:`, block(remove));
  return el("li", {}, `Replace ${place}:`, block(remove), "with:", block(add));
}

export function explanation({ message, lines, edits }) {
  const sentence = message.replace(/^[a-z]+ /, (word) => word[0].toUpperCase() + word.slice(1));
  if (edits?.[0]?.file) {
    const how = ` To make this change by hand, edit ${edits[0].file} in this order:`;
    return [sentence, how, el("ol", {}, edits.map(lineEdit))];
  }
  return [sentence, lines && [" To make this change by hand, write:", el("pre", {}, lines)]];
}

// `save` is given the form's FormData.
export function form(save, ...content) {
  const problem = el("div", { className: "problem", role: "alert" });
  const node = el("form", {}, content, problem);
  node.onsubmit = async (event) => {
    event.preventDefault();
    if (node.ariaBusy) return;
    node.ariaBusy = "true";
    problem.replaceChildren();
    try {
      await save(new FormData(node));
    } catch (error) {
      fill(problem, explanation(error));
      problem.scrollIntoView({ block: "nearest" });
    }
    node.ariaBusy = null;
  };
  return node;
}

export function dialog(title, ...content) {
  const node = el("dialog", { ariaLabel: title }, el("h2", {}, title), content);
  node.onclose = () => {
    node.remove();
    refreshAll();
  };
  document.body.append(node);
  node.showModal();
  return node;
}

// The dialog closes after `save` or `remove` succeeds.
export function formDialog({ title, content, action = "Save", save, remove }) {
  let work = save;
  const run = async (data) => {
    const chosen = work;
    work = save;
    await chosen(data);
    node.close();
  };
  const removing = () => {
    work = remove;
    body.dispatchEvent(new Event("submit"));
  };
  const buttons = row(
    submit(action),
    button("Cancel", () => node.close()),
    remove && button("Remove", removing, { className: "danger" }),
  );
  buttons.classList.add("last");
  const body = form(run, content, buttons);
  const node = dialog(title, body);
  return node;
}

// Returns only the fields that differ from `was`, so that edits made elsewhere are kept.
export function changedFields(wanted, was) {
  const differs = ([key, value]) => JSON.stringify(value) !== JSON.stringify(was[key]);
  return Object.fromEntries(Object.entries(wanted).filter(differs));
}
