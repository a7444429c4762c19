// How a name is answered for one device, and why.

import { code, el, small } from "./dom.js";

const VERDICTS = {
  blocked: "is blocked",
  allowed: "is allowed",
  local: "is answered by the relay itself",
  relayed: "is not blocked",
  failed: "is not blocked, but no upstream could resolve it",
};

export function verdictWords(why) {
  if (why.upstream_blocks) return "is blocked by the upstream, not by this relay";
  if (why.broken_zone) return "is not blocked, but its answer fails DNSSEC validation";
  return VERDICTS[why.verdict];
}

export function verdictFacts(why) {
  const rule = (found) => found && [code(found.text), " ", small(found.place)];
  const unexplained = why.broken_zone && !why.skip_zone && !why.upstream_blocks;
  const facts = [
    ["Groups", why.groups.join(", ")],
    ["Leads to", why.via],
    ["Rule", rule(why.rule)],
    ...why.beaten.map((beaten) => ["Beats", rule(beaten)]),
    ["Answer", why.answer],
    ["From", why.source],
    [
      "Upstream",
      why.upstream_blocks && `It ${why.upstream_blocks}. Choose another under Settings.`,
    ],
    ["DNSSEC", why.dnssec],
    [
      "To get past it",
      why.skip_zone && `Under Settings, add ${why.skip_zone} to the zones not to validate.`,
    ],
    ["To check", unexplained && "The fault may be in the clock, the upstream or the trust anchor."],
  ].filter(([, value]) => value);
  const pairs = facts.map(([label, value]) => [el("dt", {}, label), el("dd", {}, value)]);
  return el("dl", { className: "facts" }, pairs);
}
