// The page for fixing a broken site. It also lists the rules that the fixes create.

import { call } from "./api.js";
import { button, card, code, el, fill, note, panel, row, small, table } from "./dom.js";
import { field, form, input, select, submit } from "./forms.js";
import { attempt } from "./notice.js";
import {
  addRules,
  lengthSelect,
  ruleDialog,
  rulesTable,
  scopeOf,
  scopeSelect,
  updateScopes,
} from "./rules.js";
import { verdictFacts, verdictWords } from "./verdict.js";
import { since } from "./words.js";

export const title = "Fix a site";

const ON_PURPOSE = {
  rule: "your own rule blocks it",
  table: "your table blocks it",
  group: "a list of the device's group blocks it",
  relay: "the relay itself blocks it",
};

function blocker(one) {
  if (!one.rule || one.upstream_blocks) return "by the upstream";
  const reason = ON_PURPOSE[one.blocked_by];
  return `by ${one.rule.place}${reason ? `. This is on purpose: ${reason}.` : ""}`;
}

function when(one, isLater) {
  if (!isLater) return one.new ? "new with the visit" : "asked at other times too";
  return `${one.seconds} s later${one.new ? "" : ", and at other times too"}`;
}

function blocksTable(visit, blocks, isLater) {
  const allowing = (one) =>
    one.verdict === "blocked" &&
    button("Allow…", () => ruleDialog("allow", one.name, visit.rule_client), { about: one.name });
  return table(
    [
      [
        isLater ? "Blocked later" : "Blocked around the visit",
        "text",
        (one) => [one.name, small(blocker(one))],
      ],
      ["When", "text", (one) => when(one, isLater)],
      ["Actions", "actions", allowing],
    ],
    blocks,
    "Nothing else was blocked for this device around the visit.",
  );
}

function visitCard(visit) {
  const device = visit.device || visit.client;
  const allow = (length) =>
    attempt(() => addRules("allow", visit.allow, { client: visit.rule_client, for: length }));
  const repair = visit.allow.length > 0 && [
    el("p", {}, "Allow ", code(visit.allow.join(", ")), ` for ${device} only:`),
    row(
      button("Allow for 1 hour", allow("1h"), { className: "primary", about: device }),
      button("Allow for good", allow(""), { about: device }),
    ),
  ];
  return card(
    `${device}, which visited ${since(visit.time)}`,
    el("p", {}, `${visit.name} ${verdictWords(visit)}.`),
    verdictFacts(visit),
    repair,
    ON_PURPOSE[visit.blocked_by] && [
      note(`${visit.name} is blocked on purpose: ${ON_PURPOSE[visit.blocked_by]}.`),
      button("Allow…", () => ruleDialog("allow", visit.name, visit.rule_client), {
        about: visit.name,
      }),
    ],
    (visit.nearby.length > 0 || !visit.later.length) && blocksTable(visit, visit.nearby, false),
    visit.later.length > 0 && blocksTable(visit, visit.later, true),
  );
}

function noVisitCard(why) {
  const advice = why.visits
    ? "No device has asked for it in the last day. Reload the site on the device, then check again."
    : "History is off, so visits cannot be found.";
  return card(
    `${why.name} ${verdictWords(why)}`,
    verdictFacts(why),
    note(advice),
    why.verdict === "blocked" && button("Allow…", () => ruleDialog("allow", why.name, "")),
  );
}

export function open() {
  const [visits, rules] = ["visits", "rules"].map(panel);
  let site = "";

  async function explain(name) {
    const why = await call("GET", "why", { name });
    site = name;
    fill(visits, why.visits?.length ? why.visits.map(visitCard) : noVisitCard(why));
  }

  const address = input("name", { required: true, inputMode: "url", placeholder: "https://…" });
  const checking = form(
    (data) => explain(data.get("name")),
    row(field("The address of the broken site", address), submit("Check")),
  );
  address.onpaste = () => setTimeout(() => checking.requestSubmit());

  const scope = scopeSelect();
  const adding = form(
    async (data) => {
      await addRules(data.get("action"), [data.get("name")], {
        ...scopeOf(data),
        for: data.get("for"),
      });
      adding.elements.name.value = "";
    },
    row(
      field(
        "Action",
        select("action", [
          ["block", "Block"],
          ["allow", "Allow"],
        ]),
      ),
      field("Name", input("name", { required: true, placeholder: "example.com" })),
      field("For whom", scope),
      field("How long", lengthSelect("")),
      submit("Add rule"),
    ),
  );

  let ruleIds = "";

  async function refresh() {
    updateScopes(scope);
    const found = (await call("GET", "rules")).rules.reverse();
    fill(rules, rulesTable(found, "No rules yet. A rule made here overrides the lists immediately."));
    const ids = found.map((rule) => rule.id).join();
    if (site && ids !== ruleIds) await explain(site);
    ruleIds = ids;
  }

  return { nodes: [card("", checking), visits, card("Your rules", adding, rules)], refresh };
}
