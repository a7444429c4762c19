// The page for upstreams, DNSSEC and the backup.

import { call, download, forgetToken } from "./api.js";
import { button, card, code, el, fill, note, panel, row, small, table, tag } from "./dom.js";
import { changedFields, checkbox, field, form, input, select, submit, textarea, words } from "./forms.js";
import { known } from "./known.js";
import { attempt, edit, lockNote, notify } from "./notice.js";
import { number, since } from "./words.js";

export const title = "Settings";

// Each field is a setting's declaration, as the relay sends it.
function valueIn(data, { name, kind, repeats }) {
  if (kind === "switch") return data.has(name);
  if (!repeats) return data.get(name).trim();
  // A server's URL may hold a comma, so only a list of plain names is split at commas.
  return data
    .get(name)
    .split("\n")
    .flatMap((line) => (/[:=]/.test(line) ? line.trim() : words(line)));
}

function control({ name, label, hint, kind, repeats, choices, default: usual }, value) {
  if (kind === "switch") return checkbox(name, label, value);
  if (repeats) return field(label, textarea(name, value, { rows: 2 }), hint);
  if (kind !== "choice") return field(label, input(name, { value, placeholder: usual }), hint);
  const offered = [["", `Default: ${usual}`], ...choices.map((choice) => [choice, choice])];
  return field(label, select(name, offered, value), hint);
}

async function probe(upstream, dnssec, zone = "") {
  const label = zone ? `${zone}=${upstream}` : upstream;
  const found = await call("POST", "probe", { upstream, zone, dnssec }).catch((error) => ({
    problem: error.message,
    problems: [],
  }));
  return { ...found, label };
}

async function probeUpstreams(specs, dnssec) {
  if (specs.length) return Promise.all(specs.map((spec) => probe(spec, dnssec)));
  const { defaults } = await call("POST", "probe", { dnssec });
  return defaults.map((one) => ({ ...one, label: one.upstream }));
}

async function probeAll({ upstream, fallback, forward, dnssec }) {
  const zones = forward
    .map((line) => line.match(/([^=]*)=?(.*)/))
    .map(([, zone, spec]) => probe(spec, dnssec, zone));
  const [upstreams, ...others] = await Promise.all([
    probeUpstreams(upstream, dnssec),
    ...fallback.map((spec) => probe(spec, dnssec)),
    ...zones,
  ]);
  return { upstreams, others };
}

// Returns a warning if these upstreams would leave devices offline.
function obstacle(upstreams, dnssec) {
  const found = (kind) => upstreams.some((one) => one.problems.some((p) => p.kind === kind));
  if (upstreams.every((one) => one.problem)) {
    const cause = found("dnssec") ? "No upstream passes the DNSSEC test" : "No upstream answers";
    return `${cause}, so every device would be offline.`;
  }
  return dnssec && found("clock") && "The relay's clock is wrong, so most names may fail DNSSEC.";
}

const explanation = ({ problem, problems }) =>
  problems.length
    ? problems.map(({ cause, effect, cure }) => [cause, effect, cure].map(small))
    : small(problem);

const probeTable = (results) =>
  table(
    [
      ["Tested", "text main", (one) => [one.label, explanation(one)]],
      [
        "Result",
        "actions",
        (one) => (one.problem ? tag("blocked", "fails") : tag("good", `answers in ${one.ms} ms`)),
      ],
    ],
    results,
  );

function settingsForm({ fields, values: was }, saved) {
  const valuesIn = (data) =>
    Object.fromEntries(fields.map((one) => [one.name, valueIn(data, one)]));
  const results = Object.assign(panel("probes"), { ariaLive: "polite" });
  let warnedOf = "";

  async function test() {
    fill(results, note("Testing…"));
    const { upstreams, others } = await probeAll(valuesIn(new FormData(node))).finally(() =>
      results.replaceChildren(),
    );
    fill(results, probeTable([...upstreams, ...others]));
    return upstreams;
  }

  async function save(data) {
    const values = valuesIn(data);
    const changed = changedFields(values, was);
    if (!Object.keys(changed).length) return notify("Nothing has changed.");
    const choice = JSON.stringify([values.upstream, values.dnssec]);
    if ((changed.upstream || changed.dnssec) && warnedOf !== choice) {
      const warning = obstacle(await test(), values.dnssec);
      if (warning) {
        warnedOf = choice;
        throw new Error(`${warning} To save all the same, press Save again.`);
      }
    }
    await edit("PATCH", "settings", { ...changed, was });
    saved();
  }

  const node = form(
    save,
    fields.map((one) => control(one, was[one.name])),
    row(submit("Save"), button("Test each server", attempt(test))),
    results,
  );
  return node;
}

function stateTag({ state, up, answers }) {
  state ??= up ? (answers ? "up" : "untested") : "down";
  return tag({ up: "good", down: "blocked", untested: "off" }[state], state);
}

const upstreamTable = (upstreams) =>
  table(
    [
      ["Server", "text main", (one) => [one.name, small(!one.up && one.problem)]],
      ["State", "", stateTag],
      ["Answers", "number", (one) => number(one.answers)],
      ["Failures", "number", (one) => number(one.failures)],
      ["Time", "number", (one) => (one.ms === null ? "–" : `${one.ms} ms`)],
    ],
    upstreams,
  );

function fileFacts({ file, undoable: [last], backup_lacks: lacks }) {
  // `fill` keeps a node that looks the same, so the button carries the id of its change.
  const putBack = attempt(() => edit("POST", "revert", { change: last.id }));
  return [
    file && el("p", {}, "The settings are in ", code(file), "."),
    last &&
      row(
        el("span", {}, `${last.summary}, ${since(last.time)}.`),
        button("Put the last version back", putBack, { value: last.id }),
      ),
    lacks.map((path) => note("A backup now lacks ", code(path), ", which cannot be read.")),
  ];
}

export function open() {
  const [lock, editing, upstreams, file] = ["lock", "editing", "upstreams", "file"].map(panel);
  let shownValues = "";
  let isTouched = false;
  editing.oninput = () => {
    isTouched = true;
  };

  function refresh() {
    const { settings, status } = known;
    fill(upstreams, upstreamTable(status.upstreams));
    if (!settings) return;
    fill(lock, lockNote(settings.fields.map((one) => one.key)));
    fill(file, fileFacts(settings));
    if (!isTouched && shownValues !== JSON.stringify(settings.values)) {
      shownValues = JSON.stringify(settings.values);
      editing.replaceChildren(
        settingsForm(settings, () => {
          isTouched = false;
        }),
      );
    }
  }

  const name = `dnsrelay-backup-${new Date().toISOString().slice(0, 10)}.zip`;
  const nodes = [
    lock,
    card("Where queries go", editing),
    card("Upstreams in use", upstreams),
    card(
      "Backup",
      file,
      note(
        "A backup has the settings, the table, your list files and your rules. ",
        code("dnsrelay import"),
        " restores it.",
      ),
      row(
        button(
          "Download a backup",
          attempt(() => download("backup", {}, name)),
        ),
        button("Sign out", attempt(forgetToken)),
      ),
    ),
  ];
  return { nodes, refresh };
}
