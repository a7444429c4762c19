// Editing a group's weekly schedule, as periods such as "sun-thu 21:00-07:00".

import { button, el, row } from "./dom.js";
import { checkbox, field, input } from "./forms.js";

const DAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"];

export const SCHOOL_NIGHTS = { days: [0, 1, 2, 3, 6], start: 21 * 60, end: 7 * 60 };

function clock(minutes) {
  const parts = [Math.floor(minutes / 60) % 24, minutes % 60];
  return parts.map((part) => String(part).padStart(2, "0")).join(":");
}

// Runs of days are written as ranges, which may wrap around the end of the week.
function daysText(days) {
  if (days.length === 7) return "daily";
  const has = (day) => days.includes((day + 7) % 7);
  const ranges = days
    .filter((day) => !has(day - 1))
    .map((first) => {
      let last = first;
      while (has(last + 1)) last += 1;
      return last === first ? DAYS[first] : `${DAYS[first]}-${DAYS[last % 7]}`;
    });
  return ranges.join(",").toLowerCase();
}

// An unedited period keeps the text that it has in the file.
function periodEditor({ days, start, end }, written) {
  const boxes = DAYS.map((label, day) => checkbox("", label, days.includes(day)));
  const [from, to] = [start, end].map((time) =>
    input("", { type: "time", value: clock(time), required: true }),
  );
  const node = el(
    "fieldset",
    {
      className: "period",
      oninput: () => {
        written = "";
      },
    },
    el("legend", {}, "Begins on"),
    row(boxes),
    row(
      field("From", from),
      field("To", to),
      button("Remove period", () => node.remove()),
    ),
  );
  node.text = () => {
    const chosen = [...DAYS.keys()].filter((day) => boxes[day].control.checked);
    if (!chosen.length) throw new Error("Choose at least one day for each period.");
    return written || `${daysText(chosen)} ${from.value}-${to.value}`;
  };
  return node;
}

export function scheduleEditor({ periods, schedule }) {
  const list = el(
    "div",
    {},
    periods.map((period, index) => periodEditor(period, schedule[index])),
  );
  const adding = button("Add a period", () => list.append(periodEditor(SCHOOL_NIGHTS)));
  return { nodes: [list, adding], texts: () => [...list.children].map((period) => period.text()) };
}
