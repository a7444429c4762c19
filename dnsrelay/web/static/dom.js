// Building the page. Text only ever becomes text nodes, so no name can turn into markup.

export const $ = (id) => document.getElementById(id);

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

export function el(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...present(children));
  return node;
}

export const tag = (tone, text) => el("span", { className: `tag ${tone}` }, text);
export const empty = (text) => el("p", { className: "empty" }, text);
export const note = (...text) => el("p", { className: "faint" }, text);
export const small = (text) => text && el("small", {}, text);
export const code = (text) => text && el("code", {}, text);
export const row = (...children) => el("div", { className: "row" }, children);
export const panel = (id) => el("div", { id });

export function card(title, ...content) {
  return el("section", { className: "card" }, title && el("h2", {}, title), content);
}

// `about` tells a screen reader which of several similar buttons this is.
export function button(text, onclick, { about, ...properties } = {}) {
  const ariaLabel = about ? `${text}: ${about}` : null;
  return el("button", { type: "button", onclick, ariaLabel, ...properties }, text);
}

// Each column is [heading, class, a function from a row to its cell's content].
export function table(columns, rows, whenEmpty) {
  if (!rows.length) return empty(whenEmpty);
  const head = columns.map(([title, className]) => el("th", { className }, title));
  const cells = (one) =>
    columns.map(([title, className, content]) => {
      const cell = el("td", { className }, content(one));
      cell.dataset.title = title;
      return cell;
    });
  const body = rows.map((one) => el("tr", {}, cells(one)));
  return el("table", {}, el("thead", {}, el("tr", {}, head)), el("tbody", {}, body));
}

// Replaces a panel's content if it differs, and keeps the keyboard focus.
export function fill(target, ...children) {
  const content = el("div", {}, children).childNodes;
  const same = (node, index) => node.isEqualNode(target.childNodes[index]);
  if (content.length === target.childNodes.length && [...content].every(same)) return;
  const controls = () => [...target.querySelectorAll("button, a")];
  const place = controls().indexOf(document.activeElement);
  target.replaceChildren(...content);
  if (place >= 0) (controls()[place] ?? $("title")).focus({ preventScroll: true });
}
