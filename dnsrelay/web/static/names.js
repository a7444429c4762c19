// The page for the records of the table.

import { call } from "./api.js";
import { button, card, fill, note, panel, row, small, table, tag } from "./dom.js";
import { field, form, formDialog, input, select, submit } from "./forms.js";
import { refreshAll } from "./known.js";
import { attempt, edit, lockNote, notify } from "./notice.js";

export const title = "Local names";

const AUTOMATIC = ["A", "AAAA", "CNAME"];
const EXAMPLES = {
  "": ["nas.home.arpa", "192.168.1.10"],
  TXT: ["home.arpa", "v=spf1 -all"],
  MX: ["home.arpa", "10 mail.home.arpa"],
  SRV: ["_ipp._tcp.home.arpa", "0 0 631 printer.home.arpa"],
  PTR: ["10.1.168.192.in-addr.arpa", "nas.home.arpa"],
  HTTPS: ["nas.home.arpa", "1 . alpn=h2"],
  CAA: ["example.org", '0 issue "letsencrypt.org"'],
};
const PAGE_SIZE = 500;

function fields({ display_name = "", type = "A", display_value = "" }) {
  const chosen = AUTOMATIC.includes(type) ? "" : type;
  const types = [...new Set([...Object.keys(EXAMPLES), chosen])];
  const choices = types.map((one) => [one, one || "IP or alias"]);
  const name = input("name", { value: display_name, required: true });
  const kind = select("type", choices, chosen);
  const value = input("value", { value: display_value, required: true });
  kind.onchange = () => {
    [name.placeholder, value.placeholder] = EXAMPLES[kind.value] ?? ["", ""];
  };
  kind.onchange();
  return [field("Name", name), field("Type", kind), field("Value", value)];
}

// Saves a record, and says so if devices will not get it.
async function save(method, values) {
  const { change, warnings } = await call(method, "records", values);
  const undo = () => edit("POST", "revert", { change: change.id });
  notify([`${change.summary}.`, ...warnings].join(" "), undo);
  refreshAll();
}

function actions(record) {
  const { name, type, value } = record;
  const about = `${record.display_name} ${type}`;
  const changing = () =>
    formDialog({
      title: `Change ${record.display_name}`,
      content: fields(record),
      save: (data) => save("PUT", { ...Object.fromEntries(data), old: { name, type, value } }),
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
    (record) => [
      record.display_name,
      small(record.through && `${record.expired ? "expired after" : "through"} ${record.through}`),
    ],
  ],
  ["Type", "faint", (record) => record.type],
  ["Value", "text", (record) => (record.blocks ? tag("blocked", "blocked") : record.display_value)],
  ["Actions", "actions", actions],
];

export function open() {
  const [lock, records] = ["lock", "records"].map(panel);
  let offset = 0;
  let shownOffset = 0;
  const goTo = (start) => {
    offset = Math.max(0, start);
    return refresh(true);
  };
  const search = input("search", { type: "search", oninput: attempt(() => goTo(0)) });
  // Count from the page on the screen, so that a second tap during loading skips no page.
  const turn = (pages) => attempt(() => goTo(shownOffset + pages * PAGE_SIZE));
  const adding = form(
    async (data) => {
      await save("POST", Object.fromEntries(data));
      adding.reset();
      adding.elements.type.onchange();
    },
    row(fields({}), submit("Add")),
  );

  async function refresh(isFull) {
    if (!isFull) return;
    const [name, start] = [search.value, offset];
    const found = await call("GET", "records", { name, offset: start, limit: PAGE_SIZE });
    if (name !== search.value || start !== offset) return;
    if (start && !found.records.length) return goTo(start - PAGE_SIZE);
    shownOffset = start;
    fill(lock, lockNote([], found.problem));
    fill(
      records,
      table(COLUMNS, found.records, name ? "No name matches." : "No local names yet."),
      (start > 0 || found.more) &&
        row(
          start > 0 && button("Previous", turn(-1)),
          note(`Records ${start + 1} to ${start + found.records.length}`),
          found.more && button("Next", turn(1)),
        ),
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
