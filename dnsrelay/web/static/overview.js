// The page with the chart, the rankings and pausing.

import { call } from "./api.js";
import { OUTCOMES, chart, total } from "./chart.js";
import { card, code, el, empty, fill, panel, row, small } from "./dom.js";
import { field, form, select, submit } from "./forms.js";
import { known, refreshAll } from "./known.js";
import { pause, rulesTable, scopeOf, scopeSelect, updateScopes } from "./rules.js";
import { number } from "./words.js";

export const title = "Overview";

const PERIODS = [
  ["1", "Last hour"],
  ["24", "Last 24 hours"],
  ["168", "Last 7 days"],
];
const LENGTHS = [
  ["5m", "5 minutes"],
  ["30m", "30 minutes"],
  ["1h", "1 hour"],
  ["3h", "3 hours"],
  ["1d", "1 day"],
];

function connectionSteps({ addresses, port }) {
  const [address] = addresses;
  const ipv6 = addresses.find((one) => one.includes(":") && one !== address);
  const forTheNetwork = [
    [
      "In your router's DHCP or LAN settings, set the DNS server to ",
      code(address),
      ". ",
      "Do not set a second DNS server, because devices would use it too.",
    ],
    [
      "If the router gives out a DNS server for IPv6, ",
      ipv6 ? ["set that to ", code(ipv6), "."] : "turn that off.",
    ],
    "Have the router always give this machine the same address.",
    "On a device, turn Wi-Fi off and on, and open any site. It then shows here.",
  ];
  const forThisMachine = [
    ["In this machine's network settings, set the DNS server to ", code("127.0.0.1"), "."],
    [
      "To serve other devices too, put ",
      code('interface = ["0.0.0.0", "::"]'),
      " in the settings file and restart the relay.",
    ],
  ];
  const steps = [
    port !== 53 && `Devices ask on port 53 only, and the relay is on ${port}. Restart it on 53.`,
    ...(address ? forTheNetwork : forThisMachine),
  ];
  return card(
    "Connect a device",
    el(
      "ol",
      {},
      steps.map((step) => step && el("li", {}, step)),
    ),
  );
}

function totals(sums) {
  const all = total(sums);
  const figure = (className, label, count, share) =>
    el("div", { className }, el("dt", {}, label), el("dd", {}, number(count), " ", small(share)));
  const share = (count) => count > 0 && `${Math.round((100 * count) / all)}%`;
  const parts = OUTCOMES.map((name) => figure(`part ${name}`, name, sums[name], share(sums[name])));
  return el("dl", { className: "totals" }, figure("", "total", all, ""), parts);
}

function ranking(heading, rows, tone, whenEmpty) {
  const items = rows.map(({ name, count, device, client }) => {
    const href = `#queries?${new URLSearchParams(client ? { client } : { name })}`;
    const label = device || name || ".";
    const link = el(
      "a",
      { href, title: label },
      el("span", {}, label),
      el("span", {}, number(count)),
    );
    link.style.setProperty("--share", `${(100 * count) / rows[0].count}%`);
    return el("li", {}, link);
  });
  return card(
    heading,
    rows.length ? el("ol", { className: `ranking ${tone}` }, items) : empty(whenEmpty),
  );
}

export function open() {
  const [connect, pauses, traffic, rankings] = ["connect", "pauses", "chart", "rankings"].map(
    panel,
  );
  const hours = Object.assign(select("hours", PERIODS, "24"), { onchange: refreshAll });
  const scope = scopeSelect();
  const pausing = form(
    (data) => pause({ ...scopeOf(data), for: data.get("for") }),
    row(field("For whom", scope), field("How long", select("for", LENGTHS)), submit("Pause")),
  );
  let found = null;

  function drawChart() {
    if (!found) return;
    const sum = (outcome) => found.chart.reduce((count, bar) => count + (bar[outcome] ?? 0), 0);
    const sums = Object.fromEntries(OUTCOMES.map((outcome) => [outcome, sum(outcome)]));
    const nothing = known.days
      ? "No queries in this period."
      : "History is off, so there is no chart.";
    const drawing = total(sums) ? chart(found, traffic.clientWidth) : empty(nothing);
    fill(traffic, totals(known.days ? sums : known.status.queries), drawing);
  }

  async function refresh(isFull) {
    const { status, devices } = known;
    const wasAsked = total(status.queries) > 0 || devices.some((device) => device.last_seen);
    const byOthers = devices.some((one) => one.last_seen && !/^(127\.|::1$)/.test(one.client));
    fill(connect, (status.addresses.length ? !byOthers : !wasAsked) && connectionSteps(status));
    fill(pauses, status.pauses.length > 0 && rulesTable(status.pauses));
    updateScopes(scope);
    if (!isFull && found?.top_clients.length) return;
    found = await call("GET", "overview", { hours: hours.value });
    drawChart();
    fill(
      rankings,
      ranking("Top names", found.top_names, "relayed", "No names yet."),
      ranking("Top blocked", found.top_blocked, "blocked", "Nothing was blocked."),
      ranking("Top devices", found.top_clients, "local", "No device has asked yet."),
    );
  }

  hours.ariaLabel = "Period";
  const heading = el("div", { className: "heading" }, el("h2", {}, "Queries over time"), hours);
  const nodes = [
    connect,
    card("", heading, traffic),
    card("Pause blocking", pausing, pauses),
    rankings,
  ];
  return { nodes, refresh, resize: drawChart };
}
