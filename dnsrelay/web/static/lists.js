// The page for adding, switching and refreshing lists.

import { call } from "./api.js";
import { button, card, el, fill, note, panel, row, small, table, tag } from "./dom.js";
import { dialog, field, form, formDialog, input, select, submit } from "./forms.js";
import { known, refreshAll } from "./known.js";
import { attempt, edit, lockNote, notify } from "./notice.js";
import { updateChoices } from "./rules.js";
import { ago, counted, number, whom } from "./words.js";

export const title = "Lists";

const KINDS = [
  ["blacklist", "Block"],
  ["allowlist", "Allow"],
];
const MOST_PREVIEWED = 20;

function previewOf(found) {
  const size = `It has ${counted(found.rules, "rule")}, and ${counted(found.skipped, "line")} that cannot be used.`;
  const verb = found.kind === "allowlist" ? "allow" : "block";
  if (!found.days) return note(`${size} It would ${verb} the names in it for ${whom(found)}.`);
  const asker = found.group ? whom(found) : "any device";
  const effect =
    `Of the names that ${asker} asked for in ${counted(found.days, "day")}, ` +
    `it would newly ${verb} ${number(found.total_names)}.` +
    (found.scheduled ? " It applies only during the group's schedule, but this counts all hours." : "");
  return [
    note(`${size} ${effect}`),
    found.total_names > 0 &&
      table(
        [
          ["Name", "text main", (one) => [one.name, small(one.rule.text)]],
          [
            "Asked by",
            "text",
            (one) => one.devices.slice(0, 3).join(", ") + (one.devices[3] ? ", …" : ""),
          ],
          ["Queries", "number", (one) => number(one.count)],
        ],
        found.names.slice(0, MOST_PREVIEWED),
      ),
  ];
}

async function previewAndAdd(data, clear) {
  const { kind, group, catalog, url } = Object.fromEntries(data);
  const source = url.trim() || catalog;
  if (!source) throw new Error("Choose a list from the catalogue, or give a URL.");
  let [content, action] = [null, "Add the list"];
  try {
    const values = { url: source, kind, group, counts_alone: true };
    content = previewOf(await call("POST", "preview", values));
  } catch (error) {
    if (!error.message.startsWith("cannot fetch")) throw error;
    content = el(
      "p",
      { className: "banner failed" },
      `No preview: ${error.message}. The relay would keep trying.`,
    );
    action = "Add it anyway";
  }
  const name = !source.startsWith("catalog:") && field("A name for it, if you like", input("name"));
  formDialog({
    title: `Add ${source} for ${whom({ group })}?`,
    content: [content, name],
    action,
    save: (more) =>
      edit("POST", "lists", { source, kind, group, name: more.get("name") }).then(clear),
  });
}

async function previewFile(control, data) {
  const [file] = control.files;
  if (!file) return;
  const { kind, group } = Object.fromEntries(data);
  const values = { name: file.name, kind, group, counts_alone: true };
  const found = await call("POST", "preview", values, file);
  control.value = "";
  const node = dialog(
    file.name,
    previewOf(found),
    button("Close", () => node.close()),
  );
}

function outcome({ name, problem, rules }, success) {
  if (!problem) return `${name}: ${success}, with ${counted(rules, "rule")}.`;
  return `${name}: ${problem}${/[.?]$/.test(problem) ? "" : "."}`;
}

async function refreshList({ name }) {
  notify(`Refreshing ${name}…`);
  const { status } = await call("POST", "refresh", { name });
  notify(outcome(status, "up to date"));
}

function acceptDownload({ name, status: { rules, held_back } }) {
  formDialog({
    title: `Accept the shorter download of ${name}?`,
    content: note(
      `It has ${counted(held_back.rules, "rule")}, and the copy in use has ${number(rules)}. ` +
        "The relay will delete that copy, and you cannot undo this.",
    ),
    action: "Use the shorter list",
    save: async () => {
      const values = { name, accept: true, rules: held_back.rules };
      const { status } = await call("POST", "refresh", values);
      notify(outcome(status, "the shorter list is now in use"));
      refreshAll();
    },
  });
}

function state({ enabled, status }) {
  if (!enabled) return tag("off", "off");
  if (!status) return tag("failed", "not applied");
  if (status.held_back) return tag("blocked", "held back");
  if (status.problem) return tag("blocked", "problem");
  return status.rules || status.age !== null ? tag("good", "on") : tag("failed", "fetching");
}

function about(list) {
  const { problem, age = null, skipped } = list.status ?? {};
  return [
    `${list.kind === "blacklist" ? "Blocks" : "Allows"} for ${whom(list)}`,
    !list.id && "not from the settings file",
    age !== null && `updated ${ago(age)}`,
    skipped && `${counted(skipped, "line")} skipped`,
    problem,
  ]
    .filter(Boolean)
    .join(", ");
}

function actions(list) {
  const which = { list: list.id, group: list.group, kind: list.kind };
  const act = (text, work) =>
    button(text, attempt(work), { about: `${list.name} for ${whom(list)}` });
  const switching = () => edit("PATCH", "lists", { ...which, enabled: !list.enabled });
  return [
    list.status?.held_back && act("Accept", () => acceptDownload(list)),
    list.status && act("Refresh", () => refreshList(list)),
    list.id && act(list.enabled ? "Switch off" : "Switch on", switching),
    list.id && act("Remove", () => edit("DELETE", "lists", which)),
  ];
}

const figure = (key) => (list) => (list.status ? number(list.status[key]) : "–");
const COLUMNS = [
  ["List", "text main", (list) => [list.name, small(about(list))]],
  ["State", "", state],
  ["Rules", "number", figure("rules")],
  ["Hits", "number", figure("total_hits")],
  ["Only this list", "number", figure("unique_hits")],
  ["Actions", "actions", actions],
];

export function open() {
  const [lock, lists] = ["lock", "lists"].map(panel);
  const catalog = select("catalog", [["", ""]]);
  const url = input("url", { inputMode: "url", placeholder: "https://…" });
  const group = select("group", [["", ""]]);
  const file = el("input", {
    type: "file",
    onchange: attempt(() => previewFile(file, new FormData(adding))),
  });
  catalog.onchange = () => {
    url.value = "";
  };
  url.oninput = () => {
    catalog.value = "";
  };
  const adding = form(
    (data) => previewAndAdd(data, () => adding.reset()),
    row(field("From the catalogue", catalog), field("Or a URL", url)),
    row(field("For whom", group), field("What to do", select("kind", KINDS)), submit("Preview")),
  );

  async function refresh() {
    fill(lock, lockNote(["blacklist", "allowlist"]));
    const found = await call("GET", "lists");
    const offered = found.catalog.map((one) => [
      one.source,
      `${one.source.replace("catalog:", "")}: ${one.about}`,
    ]);
    updateChoices(catalog, [["", "Choose…"], ...offered]);
    updateChoices(group, [
      ["", "Everyone"],
      ...known.status.groups.map((name) => [name, `The group ${name}`]),
    ]);
    fill(lists, table(COLUMNS, found.lists, "No lists yet. For ads, begin with hagezi-light."));
  }

  const hits = note(
    "Hits are the queries that a list has blocked. " +
      "Those under “Only this list” would have got through without it.",
  );
  const trying = el(
    "details",
    {},
    el("summary", {}, "Preview a file, without adding it"),
    field("File", file),
  );
  return {
    nodes: [lock, card("Add a list", adding, trying), card("Your lists", lists, hits)],
    refresh,
  };
}
