// The page for the records of the table.

import { call } from "./api.js";
import { button, card, fill, note, panel, row, small, table, tag } from "./dom.js";
import { field, form, formDialog, input, select, submit } from "./forms.js";
import { attempt, edit, lockNote } from "./notice.js";

export const title = "Local names";

const AUTOMATIC = ["A", "AAAA", "CNAME"];
const OTHER_TYPES = ["TXT", "MX", "SRV", "PTR", "HTTPS", "CAA"];

function fields({ name = "", type = "A", value = "" }) {
  const chosen = AUTOMATIC.includes(type) ? "" : type;
  const types = [...new Set([...OTHER_TYPES, chosen])].filter(Boolean).map((one) => [one, one]);
  return [
    field("Name", input("name", { value: name, required: true, placeholder: "nas.home.arpa" })),
    field("Type", select("type", [["", "IP or alias"], ...types], chosen)),
    field("Value", input("value", { value, required: true, placeholder: "192.168.1.10" })),
  ];
}

function actions(record) {
  const { name, type, value } = record;
  const about = `${name} ${type}`;
  const changing = () =>
    formDialog({
      title: `Change ${name}`,
      content: fields(record),
      save: (data) =>
        edit("PUT", "records", { ...Object.fromEntries(data), old: { name, type, value } }),
    });
  return [
    button("Change", changing, { about }),
    button(
      "Remove",
      attempt(() => edit("DELETE", "records", { name, type, value })),
      { about },
    ),
  ];
}

const COLUMNS = [
  [
    "Name",
    "text main",
    (record) => [record.name, small(record.through && `through ${record.through}`)],
  ],
  ["Type", "faint", (record) => record.type],
  ["Value", "text", (record) => (record.blocks ? tag("blocked", "blocked") : record.value)],
  ["Actions", "actions", actions],
];

export function open() {
  const [lock, records] = ["lock", "records"].map(panel);
  const search = input("search", { type: "search", oninput: attempt(() => refresh(true)) });
  const adding = form(
    async (data) => {
      await edit("POST", "records", Object.fromEntries(data));
      adding.reset();
    },
    row(fields({}), submit("Add")),
  );

  async function refresh(isFull) {
    if (!isFull) return;
    const name = search.value;
    const found = await call("GET", "records", { name });
    if (name !== search.value) return;
    fill(lock, lockNote([], found.problem));
    fill(
      records,
      table(COLUMNS, found.records, name ? "No name matches." : "No local names yet."),
      found.more && note("There are more. Find one by a part of its name."),
    );
  }

  const forWhom = note("A record applies to every device immediately.");
  const nodes = [
    lock,
    card("Add a name", adding, forWhom),
    card("The table", row(field("Find", search)), records),
  ];
  return { nodes, refresh };
}
