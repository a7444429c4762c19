// Numbers, times and devices as people say them.

import { known } from "./known.js";

export const number = (value) => value.toLocaleString();
export const counted = (count, thing) => `${number(count)} ${thing}${count === 1 ? "" : "s"}`;

export function span(seconds) {
  for (const [unit, size] of [
    ["day", 86400],
    ["hour", 3600],
    ["minute", 60],
  ]) {
    if (seconds >= 2 * size || Math.abs(seconds - size) < 2) {
      return counted(Math.round(seconds / size), unit);
    }
  }
  return counted(Math.round(seconds), "second");
}

export function ago(seconds) {
  return seconds < 120 ? "just now" : `${span(seconds)} ago`;
}

export const since = (time) => ago(Date.now() / 1000 - time);

export function moment(time) {
  const day = { month: "short", day: "numeric" };
  const clock = { hour: "2-digit", minute: "2-digit", second: "2-digit" };
  return new Date(time * 1000).toLocaleString([], { ...day, ...clock });
}

export const deviceLabel = (device) => device.name || device.addresses[0] || device.client;

export function findDevice(client) {
  const wanted = client.toLowerCase();
  return known.devices.find((device) => device.client.toLowerCase() === wanted);
}

export function clientLabel(client) {
  const device = findDevice(client);
  return device ? deviceLabel(device) : client;
}

export function whom({ client, group }) {
  if (client) return clientLabel(client);
  return group ? `the group ${group}` : "everyone";
}

export const howLong = (rule) => (rule.until ? `for ${span(rule.seconds_left)}` : "for good");
