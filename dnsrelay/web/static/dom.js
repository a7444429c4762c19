// Building the page. Text only ever becomes text nodes, so no name can turn into markup.

export const $ = (id) => document.getElementById(id);

export function el(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children.filter((child) => child || child === 0));
  return node;
}

export const tag = (tone, text) => el("span", { className: `tag ${tone}` }, text);
export const empty = (text) => el("p", { className: "empty" }, text);
export const small = (text) => text && el("small", {}, text);
export const number = (value) => value.toLocaleString();

export function button(text, onclick, className = "") {
  return el("button", { type: "button", onclick, className }, text);
}

// Each column is [heading, class, a function from a row to its cell's content].
export function table(columns, rows, whenEmpty) {
  if (!rows.length) return empty(whenEmpty);
  const head = columns.map(([title, className]) => el("th", { className }, title));
  const body = rows.map((row) =>
    el("tr", {}, ...columns.map(([, className, cell]) => el("td", { className }, ...[cell(row)].flat()))));
  return el("table", {}, el("thead", {}, el("tr", {}, ...head)), el("tbody", {}, ...body));
}

// Replaces a panel's content if it differs, and keeps the keyboard's place in it.
export function fill(id, ...content) {
  const panel = $(id);
  const same = (node, index) => node.isEqualNode(panel.children[index]);
  if (content.length === panel.children.length && content.every(same)) return;
  const place = [...panel.querySelectorAll("button")].indexOf(document.activeElement);
  panel.replaceChildren(...content);
  panel.querySelectorAll("button")[place]?.focus({ preventScroll: true });
}

export function span(seconds) {
  for (const [unit, size] of [["d", 86400], ["h", 3600], ["min", 60]]) {
    if (seconds >= 2 * size) return `${Math.round(seconds / size)} ${unit}`;
  }
  return `${Math.round(seconds)} s`;
}

let noticeTimer;

export function notify(text) {
  $("notice").textContent = text;
  clearTimeout(noticeTimer);
  noticeTimer = setTimeout(() => { $("notice").textContent = ""; }, 6000);
}
