// A group's members, lists, safe search and schedule.

import { call } from "./api.js";
import { button, el, note, small, table, tag } from "./dom.js";
import { changedFields, checkbox, checklist, field, formDialog, input, words } from "./forms.js";
import { known } from "./known.js";
import { attempt, edit } from "./notice.js";
import { SCHOOL_NIGHTS, scheduleEditor } from "./schedule.js";
import { clientLabel, deviceLabel, findDevice } from "./words.js";

const EVERYTHING = "catalog:everything";
const BLANK = {
  name: "",
  clients: [],
  schedule: [],
  periods: [],
  blacklist: [],
  allowlist: [],
  safe_search: false,
  strict: false,
  inherit: true,
};

// A list in the settings file is identified by its id. The group's own lists come first.
function listChoices({ lists, catalog }, kind, own) {
  const about = new Map(catalog.map((one) => [one.source, one.about]));
  about.set(EVERYTHING, "every site");
  const label = (name) =>
    about.has(name) ? [name.replace("catalog:", ""), " ", small(about.get(name))] : name;
  const inFile = lists.filter((list) => list.id && list.kind === kind);
  const choices = new Map(inFile.map((list) => [list.id, label(list.name)]));
  for (const source of kind === "blacklist" ? [EVERYTHING, ...about.keys()] : []) {
    if (!inFile.some((list) => list.name === source)) choices.set(source, label(source));
  }
  return [...choices].sort(([a], [b]) => own.includes(b) - own.includes(a));
}

function memberChoices(clients) {
  const others = known.devices.filter(
    (device) => !clients.some((one) => findDevice(one) === device),
  );
  return [
    ...clients.map((client) => [client, clientLabel(client)]),
    ...others.map((device) => [device.client, deviceLabel(device)]),
  ];
}

// `was` is the group as the settings file has it, if it exists.
async function groupDialog(title, group, was) {
  const offered = await call("GET", "lists");
  const idOf = (source) =>
    offered.lists.find((list) => list.id && list.name === source)?.id ?? source;
  const blacklist = group.blacklist.map(idOf);
  const allowlists = listChoices(offered, "allowlist", group.allowlist);
  const schedule = scheduleEditor(group);
  const clock = `With no period, they always apply. The relay's clock says ${known.settings.local_time}.`;
  const hasNetworks = known.settings.groups.some((one) => one.clients.join().includes("/"));
  const content = [
    field("Name", input("name", { value: group.name, required: true })),
    el("h3", {}, "When its lists and safe search apply"),
    note(clock),
    schedule.nodes,
    checklist("clients", "Devices", memberChoices(group.clients), group.clients),
    hasNetworks &&
      note("A device that is named here leaves the groups that name only its network."),
    field("Other addresses or networks", input("networks", { placeholder: "192.168.2.0/24" })),
    checklist("blacklist", "Block", listChoices(offered, "blacklist", blacklist), blacklist),
    allowlists.length > 0 && checklist("allowlist", "Always allow", allowlists, group.allowlist),
    checkbox(
      "safe_search",
      "Safe search on Google, YouTube, Bing and DuckDuckGo",
      group.safe_search,
    ),
    checkbox("strict", "Strict: keep these lists on while everyone is paused", group.strict),
    checkbox("inherit", "Also apply the lists for everyone", group.inherit),
  ];

  function save(data) {
    const inOrder = (key) => [
      ...(was ?? BLANK)[key].filter((one) => data.getAll(key).includes(one)),
      ...data.getAll(key).filter((one) => !(was ?? BLANK)[key].includes(one)),
    ];
    const wanted = {
      clients: [...inOrder("clients"), ...words(data.get("networks"))],
      blacklist: inOrder("blacklist"),
      allowlist: inOrder("allowlist"),
      schedule: schedule.texts(),
      ...Object.fromEntries(
        ["safe_search", "strict", "inherit"].map((key) => [key, data.has(key)]),
      ),
    };
    const name = data.get("name").trim().replace(/\s+/g, "-");
    return edit("PUT", "groups", {
      name,
      old_name: was?.name,
      was,
      ...changedFields(wanted, was ?? BLANK),
    });
  }

  formDialog({
    title,
    content,
    save,
    remove: was && (() => edit("DELETE", "groups", { name: was.name })),
  });
}

export const newGroup = () => groupDialog("A new group", BLANK);

export function bedtime(device) {
  const name = `bedtime-${deviceLabel(device).replace(/\W+/g, "-")}`;
  const existing = known.settings.groups.find((group) => group.name === name);
  const title = `A bedtime for ${deviceLabel(device)}`;
  const fresh = {
    clients: [device.client],
    blacklist: [EVERYTHING],
    periods: [SCHOOL_NIGHTS],
    strict: true,
  };
  return groupDialog(title, existing ?? { ...BLANK, ...fresh, name }, existing);
}

export function groupsTable(lists) {
  const isOn = (group) => known.status.group_states.find((one) => one.name === group.name)?.on;
  const effects = (group) =>
    [
      ...lists
        .filter((list) => list.group === group.name && list.enabled)
        .map(
          (list) =>
            `${list.kind === "blacklist" ? "blocks" : "allows"} ${list.name.replace("catalog:", "")}`,
        ),
      group.safe_search && "safe search",
      group.strict && "strict",
      !group.inherit && "no lists for everyone",
    ]
      .filter(Boolean)
      .join(", ");
  const editing = (group) => attempt(() => groupDialog(`The group ${group.name}`, group, group));
  return table(
    [
      ["Group", "text main", (group) => [group.name, small(effects(group))]],
      ["Devices", "text", (group) => group.clients.map(clientLabel).join(", ") || "no devices"],
      ["When", "text", (group) => group.schedule.join("; ") || "always"],
      ["Now", "", (group) => (isOn(group) ? tag("good", "on now") : tag("off", "off now"))],
      [
        "Actions",
        "actions",
        (group) => button("Edit", editing(group), { about: `group ${group.name}` }),
      ],
    ],
    known.settings?.groups ?? [],
    "No groups yet. A group gives some devices lists or hours of their own.",
  );
}
