// Keeps the panels up to date, and carries out what the user asks for.

import { SignedOut, call, send, signIn, takeTokenFromAddress } from "./api.js";
import { $, el, empty, fill, notify } from "./dom.js";
import * as panels from "./panels.js";

const REFRESH_MS = 2000;
const REFRESHES_PER_OVERVIEW = 15;
const ADDRESS = /^(\d+\.){3}\d+$|^[\da-f]*:[\da-f]*:[\da-f:]*$/i;

let listening = "this machine";
let overview = null;
let refreshes = 0;

function showSignedIn(signedIn) {
  $("sign-in").hidden = signedIn;
  for (const node of document.querySelectorAll(".needs-token")) node.hidden = !signedIn;
  if (!signedIn) panels.showHealth("failed", "Signed out");
}

function complain(error) {
  if (error instanceof SignedOut) showSignedIn(false);
  else if (error instanceof TypeError) panels.showHealth("blocked", "The relay does not answer");
  else notify(error.message);
}

// Wraps what a control does, so that its failure is shown and its effect seen at once.
const action = (work) => async (...given) => {
  if (given[0] instanceof Event) given[0].preventDefault();
  try {
    await work(...given);
    await refreshState();
  } catch (error) {
    notify(error.message);
  }
};

const act = {
  explain: action(async (name, client = "", type = "") => {
    panels.showWhy(await call("GET", "why", { name, client, type }), act);
  }),
  allow: action(async (name, client) => {
    const rule = { action: "allow", name, for: "10m" };
    await call("POST", "rules", rule);
    // A rule for this one device outranks one for everyone.
    const { verdict } = await call("GET", "why", { name, client });
    if (verdict === "blocked") await call("POST", "rules", { ...rule, client });
    notify(`${name} is allowed for 10 minutes. A device may take 10 seconds to notice.`);
  }),
  block: action(async (name) => {
    await call("POST", "rules", { action: "block", name });
    notify(`${name} is blocked. To undo that, remove it under "Your rules".`);
  }),
  remove: action((rule) => call("DELETE", "rules", { rule })),
  search: action(async (text) => {
    $("search").elements.text.value = text;
    $("search").elements.text.focus();
    await refreshLog();
  }),
};

function search() {
  const { text, outcome } = $("search").elements;
  const wanted = text.value.trim();
  return { [ADDRESS.test(wanted) ? "client" : "name"]: wanted, outcome: outcome.value };
}

async function refreshState() {
  const [status, rules] = await Promise.all([call("GET", "status"), call("GET", "rules")]);
  showSignedIn(true);
  listening = status.listening[0];
  panels.showStatus(status);
  panels.showRules(rules, act);
}

// Rows must not move under a pointer or a finger that is about to press one.
const isInUse = () => $("log").matches(":has(table):hover, :has(:focus-visible)") || $("log").scrollTop > 0;

async function refreshLog({ live = false } = {}) {
  $("live").textContent = live && isInUse() ? "held while you are in it" : "live";
  if (live && isInUse()) return;
  const asked = search();
  const result = await call("GET", "queries", asked);
  const outdated = JSON.stringify(asked) !== JSON.stringify(search());
  if (outdated || (live && isInUse())) return;
  panels.showLog(result, Object.values(asked).some(Boolean), listening, act);
}

async function refreshOverview() {
  overview = await call("GET", "overview", { hours: $("hours").value });
  panels.showOverview(overview, act);
}

async function refresh() {
  await refreshState();
  await refreshLog({ live: true });
  if (refreshes++ % REFRESHES_PER_OVERVIEW === 0 || !overview?.top_clients.length) {
    await refreshOverview();
  }
}

async function keepRefreshing() {
  if (!document.hidden) await refresh().catch(complain);
  setTimeout(keepRefreshing, REFRESH_MS);
}

async function preview(values, file) {
  fill("preview", empty("Reading the list…"));
  try {
    panels.showPreview(await call("POST", "preview", values, file));
  } catch (error) {
    fill("preview", empty(error.message));
  }
}

$("sign-in").onsubmit = action(async ({ target }) => {
  signIn(target.elements.token.value);
  target.reset();
  await refresh();
});

$("why-form").onsubmit = (event) => {
  event.preventDefault();
  act.explain(event.target.elements.name.value);
};

$("pause").onclick = action(({ target: { dataset: { rule } } }) =>
  (rule ? call("DELETE", "rules", { rule }) : call("POST", "pause")));

$("rule-form").onsubmit = action(async ({ target }) => {
  await call("POST", "rules", Object.fromEntries(new FormData(target)));
  target.elements.name.value = "";
});

$("export").onclick = action(async () => {
  const response = await send("GET", "queries", { ...search(), format: "csv", limit: 100000 });
  const href = URL.createObjectURL(await response.blob());
  el("a", { href, download: "queries.csv" }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
});

$("preview-form").onsubmit = action(({ target }) => preview({ url: target.elements.url.value }));
$("preview-form").elements.file.onchange = action(async ({ target }) => {
  const [file] = target.files;
  if (file) await preview({ name: file.name }, file);
  target.value = "";
});

$("search").onsubmit = action(() => refreshLog());
$("search").oninput = () => refreshLog().catch(complain);
$("hours").onchange = () => refreshOverview().catch(complain);
addEventListener("resize", () => overview && panels.showOverview(overview, act));
addEventListener("hashchange", takeTokenFromAddress);

takeTokenFromAddress();
keepRefreshing();
