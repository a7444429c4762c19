// Shows the page that the address names, and keeps it up to date.

import { SignedOut, Unreachable, call } from "./api.js";
import * as devices from "./devices.js";
import { $, button, code, el, fill } from "./dom.js";
import * as fix from "./fix.js";
import { explanation } from "./forms.js";
import { known } from "./known.js";
import * as lists from "./lists.js";
import * as names from "./names.js";
import { attempt, dismiss, notify } from "./notice.js";
import * as overview from "./overview.js";
import * as queries from "./queries.js";
import * as settings from "./settings.js";
import * as signin from "./signin.js";
import { counted, whom } from "./words.js";

// Each page has a `title`, and `open(parameters)`, which returns its `nodes` and a `refresh`
// function.
const PAGES = { overview, fix, queries, devices, lists, names, settings };
const REFRESH_MS = 2000;
const REFRESHES_PER_FULL = 8;

let shown = null;
let refreshing = Promise.resolve();

function showHealth(tone, text) {
  $("health").className = `tag ${tone}`;
  fill($("health"), text);
}

const banner = (tone, ...content) => el("p", { className: `banner ${tone}` }, content);

const problemBanner = ({ cause, effect, cure }) =>
  banner("blocked", el("strong", {}, cause), ` ${effect} ${cure}`);

function showStatus({ problems, pauses }) {
  // After a reload, the relay reports these itself.
  const isNews = (line) => !problems.some((one) => one.cause.includes(line.split(". ")[0]));
  const settingsError = known.settingsError && isNews(known.settingsError) && known.settingsError;
  const count = problems.length + Boolean(settingsError);
  const apply = button(
    "Apply them",
    attempt(() => call("POST", "reload")),
  );
  fill(
    $("troubles"),
    problems.map(problemBanner),
    settingsError && banner("blocked", `The settings cannot be read: ${settingsError}`),
    known.settings?.unapplied && banner("failed", "The settings file has new edits. ", apply),
    known.settings?.need_restart.filter(isNews).map((line) => banner("failed", line)),
  );
  if (count) showHealth("blocked", counted(count, "problem"));
  else if (pauses.length) showHealth("failed", `Paused for ${pauses.map(whom).join(", ")}`);
  else showHealth("good", "Running");
}

function showStopped() {
  showHealth("blocked", "Not answering");
  fill(
    $("troubles"),
    banner(
      "blocked",
      "The relay does not answer, so devices that use it may be offline, and this page is out of date. ",
      ["On its machine, see ", code("dnsrelay service status"), "."],
    ),
  );
}

// Returns true if the page was not already showing.
function showPage(signedIn) {
  const [name, query] = location.hash.slice(1).split("?");
  const wanted = Object.hasOwn(PAGES, name) ? name : "overview";
  const page = signedIn ? PAGES[wanted] : signin;
  if (shown?.page === page && shown.query === query) return false;
  const isFirst = !shown;
  shown = { page, query, ...page.open(new URLSearchParams(query)) };
  $("page").replaceChildren(...shown.nodes);
  $("title").textContent = page.title;
  document.title = `${page.title} · dnsrelay`;
  $("pages").hidden = !signedIn;
  for (const link of $("pages").children)
    link.ariaCurrent = link.hash === `#${wanted}` ? "page" : null;
  if (!isFirst) $("title").focus();
  return true;
}

async function readSettings() {
  try {
    Object.assign(known, { settings: await call("GET", "settings"), settingsError: "" });
  } catch (error) {
    known.settingsError = error.message;
  }
}

async function readAll(isFull) {
  known.status = await call("GET", "status");
  if (isFull) {
    const [found] = await Promise.all([call("GET", "devices"), readSettings()]);
    Object.assign(known, found);
  }
  showStatus(known.status);
  const isNew = showPage(true);
  await shown.refresh?.(isFull || isNew);
}

function complain(error) {
  if (error instanceof Unreachable) return showStopped();
  if (error instanceof SignedOut) {
    showHealth("failed", "Signed out");
    fill($("troubles"));
    showPage(false);
  } else if (!known.settingsError) {
    notify(explanation(error));
  }
}

// Refreshes run in sequence, so that an older result never replaces a newer one.
function refresh(isFull = true) {
  refreshing = refreshing.then(() => readAll(isFull)).catch(complain);
  return refreshing;
}

async function followAddress() {
  const secret = location.hash.match(/^#(token|code)=.*/);
  if (secret) {
    history.replaceState(null, "", location.pathname);
    await signin.signIn(secret[0]).catch((error) => notify(explanation(error)));
  }
}

async function keepRefreshing(round) {
  if (!document.hidden || !shown)
    await refresh(round % REFRESHES_PER_FULL === 0 || !known.settings);
  setTimeout(keepRefreshing, REFRESH_MS, round + 1);
}

const links = Object.entries(PAGES).map(([name, { title }]) =>
  el("a", { href: `#${name}` }, title),
);
$("pages").append(...links);
addEventListener("refresh", () => refresh());
addEventListener("resize", () => shown?.resize?.());
addEventListener("hashchange", () => {
  dismiss();
  document.querySelector("dialog")?.close();
  followAddress().then(refresh);
});
followAddress().then(() => keepRefreshing(0));
