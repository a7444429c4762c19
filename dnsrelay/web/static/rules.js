// Making rules and pauses. Each says whom it affects and for how long, and can be undone.

import { call } from "./api.js";
import { button, code, el, row, small, table, tag } from "./dom.js";
import { field, formDialog, options, select } from "./forms.js";
import { known, refreshAll } from "./known.js";
import { attempt, notify } from "./notice.js";
import { deviceLabel, howLong, whom } from "./words.js";

const LENGTHS = [
  ["10m", "10 minutes"],
  ["1h", "1 hour"],
  ["1d", "1 day"],
  ["", "For good"],
];
const DONE = { allow: "allowed", block: "blocked" };
const TONES = { block: "blocked", allow: "good", pause: "failed" };

function scopes(client = "") {
  const devices = known.devices.map((one) => [`client ${one.client}`, deviceLabel(one)]);
  if (client && !devices.some(([value]) => value === `client ${client}`)) {
    devices.unshift([`client ${client}`, client]);
  }
  const groups = known.status.groups.map((name) => [`group ${name}`, `The group ${name}`]);
  return [["", "Everyone"], ...groups, ...devices];
}

export const scopeSelect = (client = "") =>
  select("scope", scopes(client), client && `client ${client}`);

// The choice stays, even if that device has gone from the list.
export function updateChoices(control, choices) {
  if (document.activeElement === control) return;
  const {
    value,
    selectedOptions: [chosen],
  } = control;
  const kept = choices.some((choice) => choice[0] === value) ? [] : [[value, chosen.text]];
  control.replaceChildren(...options([...choices, ...kept]));
  control.value = value;
}

export const updateScopes = (control) => updateChoices(control, scopes());

export function scopeOf(data) {
  const [, kind, name] = data.get("scope").match(/^(\w*) ?(.*)/);
  return kind ? { [kind]: name } : {};
}

export const lengthSelect = (value) => select("for", LENGTHS, value);

const undoing = (rules) => async () => {
  for (const { id } of rules) await call("POST", "undo", { rule: id });
  notify("That is undone.");
};

export async function addRules(action, names, scope) {
  const rules = [];
  for (const name of names) rules.push(await call("POST", "rules", { action, name, ...scope }));
  const [first] = rules;
  const other = action === "allow" ? "blocked" : "allowed";
  const exceptions = rules
    .flatMap((rule) => rule.overridden)
    .map((one) =>
      el("p", {}, `But ${one.name} is still ${other} for ${whom(one)}, by `, code(one.rule.text)),
    );
  const domains = rules
    .filter((rule) => !rule.name.includes("."))
    .map((rule) =>
      el("p", {}, `Careful: that covers all names that end in .${rule.name}, and no others.`),
    );
  const longer = rules
    .flatMap((rule) => rule.longer)
    .map((rule) => el("p", {}, `An earlier rule keeps ${rule.name} ${DONE[action]} ${howLong(rule)}.`));
  const subject = `${rules.map((rule) => rule.name).join(", ")} ${rules[1] ? "are" : "is"}`;
  const done = `${subject} ${DONE[action]} for ${whom(first)}, ${howLong(first)}.`;
  const remarks = [domains, longer, exceptions];
  notify([done, " A device may take a minute to notice.", remarks], undoing(rules));
  refreshAll();
}

export async function pause(scope) {
  const rule = await call("POST", "pause", scope);
  const strict = rule.strict_groups.map((name) => ` The strict group ${name} keeps its own lists.`);
  notify([`Blocking is paused for ${whom(rule)}, ${howLong(rule)}.`, strict], undoing([rule]));
  refreshAll();
}

export function ruleDialog(action, name, client) {
  const verb = action === "allow" ? "Allow" : "Block";
  formDialog({
    title: `${verb} ${name} and its subdomains`,
    content: row(
      field("For whom", scopeSelect(client)),
      field("How long", lengthSelect(action === "allow" ? "1h" : "")),
    ),
    action: verb,
    save: (data) => addRules(action, [name], { ...scopeOf(data), for: data.get("for") }),
  });
}

async function remove(rule) {
  await call("DELETE", "rules", { rule: rule.id });
  const { action, name, client, group } = rule;
  const scope = { client, group, until: rule.until && new Date(rule.until * 1000).toISOString() };
  const again = () => (name ? addRules(action, [name], scope) : pause(scope));
  const done = name ? `The rule for ${name} is removed` : "The pause is ended";
  notify(`${done} for ${whom(rule)}.`, again);
}

export function rulesTable(rules, whenEmpty) {
  const subject = (rule) => rule.name || "all blocking";
  const removal = (rule) =>
    button(
      rule.name ? "Remove" : "Resume",
      attempt(() => remove(rule)),
      {
        about: `${subject(rule)} for ${whom(rule)}`,
      },
    );
  return table(
    [
      ["Rule", "text", (rule) => [tag(TONES[rule.action], rule.action), " ", subject(rule)]],
      ["For", "text", (rule) => [whom(rule), small(howLong(rule))]],
      ["Actions", "actions", removal],
    ],
    rules,
    whenEmpty,
  );
}
