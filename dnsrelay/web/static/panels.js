// What each panel shows. `act` holds what its buttons do.

import { OUTCOMES, chart, total } from "./chart.js";
import { $, button, el, empty, fill, number, small, span, table, tag } from "./dom.js";

const VERDICTS = {
  blocked: "is blocked",
  allowed: "is allowed",
  local: "is answered by the relay itself",
  relayed: "is not blocked",
  failed: "is not blocked, but no upstream could resolve it",
  bogus: "is not blocked, but its answer fails DNSSEC validation",
};

const forWhom = (rule) => rule.client || (rule.group ? `group ${rule.group}` : "everyone");

export function showHealth(tone, text) {
  $("health").className = `tag ${tone}`;
  if ($("health").textContent !== text) $("health").textContent = text;
}

export function showStatus({ upstreams, lists, pauses, redis }) {
  const down = upstreams.filter((upstream) => !upstream.up).length;
  const pause = pauses.find((rule) => !rule.client && !rule.group);
  if (down === upstreams.length) showHealth("blocked", "No upstream answers");
  else if (pause) showHealth("failed", `Paused, ${span(pause.seconds_left)} left`);
  else if (down) showHealth("failed", "An upstream is down");
  else if (redis && !redis.up) showHealth("failed", "Redis is down");
  else showHealth("good", "Running");
  $("pause").textContent = pause ? "Resume blocking" : "Pause for 5 minutes";
  $("pause").dataset.rule = pause?.id ?? "";

  fill("upstreams", table([
    ["Server", "text", (row) => [row.name, small(!row.up && row.problem)]],
    ["State", "", (row) => (row.up ? tag("good", "up") : tag("blocked", "down"))],
    ["Answers", "end optional", (row) => number(row.answers)],
    ["Failures", "end optional", (row) => number(row.failures)],
    ["Latency", "end", (row) => (row.ms === null ? "not asked yet" : `${row.ms} ms`)],
  ], upstreams));

  const about = (row) => (row.skipped ? `${row.kind}, ${number(row.skipped)} lines skipped` : row.kind);
  fill("lists", table([
    ["Source", "text", (row) => [row.name, small(row.problem || about(row))]],
    ["Rules", "end", (row) => number(row.rules)],
    ["Age", "end optional", (row) => (row.age === null ? "never read" : span(row.age))],
    ["Hits", "end", (row) => number(row.hits)],
  ], lists, "No lists. Add one with --blacklist FILE or URL."));
}

export function showOverview(overview, act) {
  const sums = Object.fromEntries(OUTCOMES.map((outcome) =>
    [outcome, overview.chart.reduce((sum, bar) => sum + (bar[outcome] ?? 0), 0)]));
  const all = total(sums);
  const figure = (properties, label, count, note) =>
    el("div", properties, el("dt", {}, label), el("dd", {}, number(count), " ", small(note)));
  const share = (count) => all > 0 && count > 0 && `${Math.round((100 * count) / all)}%`;
  fill("totals", figure({}, "total", all, ""), ...OUTCOMES.map((outcome) =>
    figure({ className: outcome }, outcome, sums[outcome], share(sums[outcome]))));
  fill("chart", all ? chart(overview, $("chart").clientWidth) : empty("No queries in this period."));

  fill("top_names", ranking(overview.top_names, "relayed", act, "No names yet."));
  fill("top_blocked", ranking(overview.top_blocked, "blocked", act, "Nothing was blocked."));
  fill("top_clients", ranking(overview.top_clients, "local", act, "No device has asked yet."));
}

function ranking(rows, tone, act, whenEmpty) {
  if (!rows.length) return empty(whenEmpty);
  return el("ol", { className: `ranking ${tone}` }, ...rows.map(({ name, count }) => {
    const item = button(el("span", {}, name || "."), () => act.search(name));
    item.append(el("span", { className: "faint" }, number(count)));
    item.style.setProperty("--share", `${(100 * count) / rows[0].count}%`);
    return el("li", {}, item);
  }));
}

export function showLog({ days, queries }, isSearch, listening, act) {
  let whenEmpty = `No queries yet. Point a device at ${listening}.`;
  if (isSearch) whenEmpty = "No queries match.";
  if (!days) whenEmpty = "History is off. Start the relay with --history-days 1 or more.";
  const actions = (row) => [
    button("Why", () => act.explain(row.name, row.client, row.type)),
    button("Allow for 10 minutes", () => act.allow(row.name, row.client)),
    button("Block", () => act.block(row.name)),
  ];
  fill("log", table([
    ["Time", "faint", (row) => new Date(row.time * 1000).toLocaleTimeString()],
    ["Client", "", (row) => row.client],
    ["Name", "text", (row) => [
      row.name || ".",
      el("span", { className: "faint" }, ` ${row.type}${row.count > 1 ? ` ×${row.count}` : ""}`),
    ]],
    ["Outcome", "", (row) => tag(row.outcome, row.outcome)],
    ["Answer or rule", "detail", (row) => el("span", { title: row.detail }, row.detail)],
    ["", "end", actions],
  ], queries, whenEmpty));
}

export function showRules({ rules }, act) {
  const left = (row) => (row.until === null ? "no end" : `${span(row.seconds_left)} left`);
  const tones = { block: "blocked", allow: "good", pause: "failed" };
  fill("rules", table([
    ["Rule", "", (row) => tag(tones[row.action], row.action)],
    ["Name", "text", (row) => [row.name || "all blocking", small(`${forWhom(row)}, ${left(row)}`)]],
    ["", "end", (row) => button("Remove", () => act.remove(row.id))],
  ], rules, "No rules yet. A rule made here beats every list, at once."));
}

export function showPreview(result) {
  const summary = `Rules: ${number(result.rules)}. Lines skipped: ${number(result.skipped)}. `
    + `Names newly blocked: ${number(result.total_names)}.`;
  fill("preview", el("p", { className: "faint" }, summary), table([
    ["Name", "text", (row) => [row.name, small(row.rule.text)]],
    ["Asked by", "text", (row) => Object.keys(row.clients).join(", ")],
    ["Queries", "end", (row) => number(row.count)],
  ], result.names, "It would block nothing that your devices have asked for."));
}

export function showWhy(why, act) {
  const code = (text) => text && el("code", {}, text);
  const rule = (found) => found && [code(found.text), el("br"), small(found.place)];
  const maySkip = why.broken_zone && why.broken_zone !== ".";
  const facts = [
    ["For", why.client + (why.group ? ` (group ${why.group})` : "")],
    ["Leads to", why.via],
    ["Rule", rule(why.rule)],
    ...why.beaten.map((beaten) => ["Beats", rule(beaten)]),
    ["Answer", why.answer],
    ["From", why.source],
    ["DNSSEC", why.dnssec],
    ["To undo", code(why.undo)],
    ["To skip", maySkip && code(`--dnssec-skip ${why.broken_zone}`)],
  ].filter(([, value]) => value);
  const closing = (action) => () => { $("why").close(); action(); };
  $("why").replaceChildren(
    el("h2", { id: "why-title" }, `${why.name} ${VERDICTS[why.broken_zone ? "bogus" : why.verdict]}`),
    el("dl", {}, ...facts.flatMap(([label, value]) =>
      [el("dt", {}, label), el("dd", {}, ...[value].flat())])),
    el("div", { className: "fields" },
      button("Close", () => $("why").close()),
      why.verdict === "blocked"
        ? button("Allow for 10 minutes", closing(() => act.allow(why.name, why.client)), "primary")
        : button("Block", closing(() => act.block(why.name)))),
  );
  $("why").showModal();
}
