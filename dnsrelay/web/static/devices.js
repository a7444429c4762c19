// The page for naming devices and putting them in groups.

import { call } from "./api.js";
import { button, card, el, fill, panel, row, small, table } from "./dom.js";
import { changedFields, checklist, field, formDialog, input, words } from "./forms.js";
import { bedtime, groupsTable, newGroup } from "./groups.js";
import { known } from "./known.js";
import { attempt, edit, lockNote } from "./notice.js";
import { deviceLabel, number, since } from "./words.js";

export const title = "Devices";

const BLANK = { name: "", ids: [], macs: [], addresses: [], groups: [] };
const IDS_HINT =
  "A MAC covers all the device's addresses. A phone keeps its MAC only if its private address is fixed or off.";

function deviceDialog(device) {
  const inFile = known.settings?.devices.find((one) => one.name === device.name);
  const ids = inFile?.ids ?? (device.macs.length ? device.macs : device.addresses);
  const groups = known.status.groups.map((name) => [name, name]);
  const content = [
    field("Name", input("name", { value: device.name, required: true })),
    field("MACs or addresses", input("ids", { value: ids.join(", "), required: true }), IDS_HINT),
    groups.length > 0 && checklist("groups", "Groups", groups, device.groups),
  ];

  function save(data) {
    const wanted = { ids: words(data.get("ids")), groups: data.getAll("groups").sort() };
    const changed = changedFields(wanted, { ids: inFile?.ids, groups: device.groups.toSorted() });
    return edit("PUT", "devices", {
      name: data.get("name"),
      old_name: device.name,
      was: inFile,
      ...changed,
    });
  }

  formDialog({
    title: device === BLANK ? "A new device" : `The device ${deviceLabel(device)}`,
    content,
    save,
    remove: inFile && (() => edit("DELETE", "devices", { name: device.name })),
  });
}

function places({ addresses, macs }) {
  const [first, ...more] = addresses.toSorted((a, b) => a.includes(":") - b.includes(":"));
  return [first, more.length > 0 && ` +${more.length}`, small(macs.join(", "))];
}

function actions(device) {
  const about = deviceLabel(device);
  return [
    button(device.ids.length ? "Edit" : "Name…", () => deviceDialog(device), { about }),
    button(
      "Bedtime…",
      attempt(() => bedtime(device)),
      { about },
    ),
  ];
}

function link(device) {
  return el(
    "a",
    { href: `#queries?${new URLSearchParams({ client: device.client })}` },
    deviceLabel(device),
  );
}

const COLUMNS = [
  ["Device", "text main", (device) => [link(device), small(device.groups.join(", "))]],
  ["Address", "text", places],
  ["Queries", "number", (device) => number(device.queries)],
  ["Blocked", "number", (device) => number(device.blocked)],
  ["Last seen", "faint", (device) => (device.last_seen ? since(device.last_seen) : "never seen")],
  ["Actions", "actions", actions],
];

// The order is fixed, so that a row does not move while its device sends queries.
const byName = (a, b) =>
  !a.name - !b.name || deviceLabel(a).localeCompare(deviceLabel(b), [], { numeric: true });

export function open() {
  const [lock, groups, devices] = ["lock", "groups", "devices"].map(panel);
  const search = input("search", { type: "search", oninput: showDevices });

  function showDevices() {
    const wanted = search.value.trim().toLowerCase();
    const fits = (one) =>
      [one.name, one.addresses, one.macs, one.groups].join().toLowerCase().includes(wanted);
    const whenEmpty = wanted ? "No device matches." : "No device has asked yet.";
    fill(devices, table(COLUMNS, known.devices.filter(fits).sort(byName), whenEmpty));
  }

  async function refresh(isFull) {
    if (!isFull) return;
    fill(lock, lockNote([]));
    showDevices();
    fill(groups, groupsTable((await call("GET", "lists")).lists));
  }

  const nodes = [
    lock,
    card("Groups", row(button("Add a group", attempt(newGroup))), groups),
    card(
      "All devices",
      row(
        field("Find", search),
        button("Add a device", () => deviceDialog(BLANK)),
      ),
      devices,
    ),
  ];
  return { nodes, refresh };
}
