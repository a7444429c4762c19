// The page with the query log.

import { call, download } from "./api.js";
import { OUTCOMES } from "./chart.js";
import { button, card, el, fill, panel, row, small, table, tag } from "./dom.js";
import { dialog, field, form, input, select } from "./forms.js";
import { known } from "./known.js";
import { attempt, notify } from "./notice.js";
import { ruleDialog, updateChoices } from "./rules.js";
import { verdictFacts, verdictWords } from "./verdict.js";
import { clientLabel, deviceLabel, findDevice, moment } from "./words.js";

export const title = "Queries";

const PAGE_SIZE = 50;

// The device's name in the settings. Without one, its MAC or address.
const clientOf = (query) => findDevice(query.device)?.client ?? (query.mac || query.client);

async function explain(query) {
  const why = await call("GET", "why", {
    name: query.name || ".",
    exact: true,
    client: clientOf(query),
    type: query.type,
  });
  const heading = `For ${query.device || query.client}, ${why.name} ${verdictWords(why)}`;
  const node = dialog(
    heading,
    verdictFacts(why),
    button("Close", () => node.close()),
  );
}

function actions(query) {
  const [action, text] = query.outcome === "blocked" ? ["allow", "Allow…"] : ["block", "Block…"];
  const about = query.name;
  return [
    button(
      "Why",
      attempt(() => explain(query)),
      { about },
    ),
    button(text, () => ruleDialog(action, query.name, clientOf(query)), { about }),
  ];
}

const COLUMNS = [
  ["Name", "text main", (query) => [query.name || ".", small(query.detail)]],
  ["Time", "faint", (query) => moment(query.time)],
  ["Device", "text", (query) => query.device || query.client],
  ["Type", "faint", (query) => query.type + (query.count > 1 ? ` ×${query.count}` : "")],
  ["Outcome", "", (query) => tag(query.outcome, query.outcome)],
  ["Actions", "actions", actions],
];

const deviceChoices = () => [
  ["", "All"],
  ...known.devices.map((one) => [one.client, deviceLabel(one)]),
];
const seconds = (text) => (text ? Math.max(new Date(text).getTime() / 1000, 0) : "");

export function open(parameters) {
  const log = panel("log");
  const live = el("span", { className: "faint" });
  const client = parameters.get("client") ?? "";
  const devices = select("client", [[client, clientLabel(client)]]);
  const filters = form(
    () => showPage([]),
    row(
      field("Name", input("name", { type: "search", value: parameters.get("name") ?? "" })),
      field("Device", devices),
      field("Outcome", select("outcome", [["", "All"], ...OUTCOMES.map((one) => [one, one])])),
      field("From", input("since", { type: "datetime-local" })),
      field("To", input("until", { type: "datetime-local" })),
    ),
  );
  let pageStarts = []; // the id before which each older page begins
  let rows = [];
  let latestRequest = 0;

  function search() {
    const { since, until, ...rest } = Object.fromEntries(new FormData(filters));
    return { ...rest, since: seconds(since), until: until && seconds(until) + 60 };
  }

  // Rows must not move under a pointer or a finger that is about to press one.
  const isInUse = () =>
    log.matches(":has(tbody:hover), :has(:focus-visible)") || log.getBoundingClientRect().top < 0;

  async function showPage(starts, isLive = false) {
    const asked = search();
    pageStarts = starts;
    const request = isLive ? latestRequest : ++latestRequest;
    const found = await call("GET", "queries", {
      ...asked,
      before: starts.at(-1) ?? "",
      limit: PAGE_SIZE + 1,
    });
    if (request !== latestRequest || (isLive && isInUse())) return;
    rows = found.queries.slice(0, PAGE_SIZE);
    newer.disabled = !starts.length;
    older.disabled = found.queries.length <= PAGE_SIZE;
    live.textContent = starts.length ? `Page ${starts.length + 1}` : "Live";
    let whenEmpty = Object.values(asked).some(Boolean) ? "No queries match." : "No queries yet.";
    if (!found.days) whenEmpty = "History is off. Set history-days to 1 or more, and restart.";
    fill(log, table(COLUMNS, rows, whenEmpty));
  }

  const newer = button(
    "Newer",
    attempt(() => showPage(pageStarts.slice(0, -1))),
  );
  const older = button(
    "Older",
    attempt(() => showPage([...pageStarts, rows.at(-1).id])),
  );
  const saving = attempt(() => {
    const zone = {
      timezone: Intl.DateTimeFormat().resolvedOptions().timeZone ?? "",
      utc_offset: -new Date().getTimezoneOffset(),
    };
    return download("queries", { ...search(), ...zone, format: "csv", limit: "all" }, "queries.csv");
  });
  filters.oninput = () => showPage([]).catch((error) => notify(error.message));

  async function refresh() {
    updateChoices(devices, deviceChoices());
    if (pageStarts.length) return;
    if (isInUse()) live.textContent = "Live updates paused";
    else await showPage([], true);
  }

  return {
    nodes: [card("", filters, row(newer, older, button("Export CSV", saving), live), log)],
    refresh,
  };
}
