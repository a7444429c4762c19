// The sign-in page, shown when the browser has no token.

import { call, forgetToken, keepToken, redeem } from "./api.js";
import { card, code, el, row } from "./dom.js";
import { field, form, input, submit } from "./forms.js";
import { refreshAll } from "./known.js";

export const title = "Sign in";

// Takes a code, a token, or an address that holds either.
export async function signIn(text) {
  const secret = text.replace(/.*=/, "").replace(/\W/g, "");
  if (secret.length < 32) return redeem(secret);
  keepToken(secret);
  await call("GET", "status").catch((error) => {
    forgetToken();
    throw error.message ? error : new Error("That token is not this relay's.");
  });
}

export function open() {
  const save = (data) => signIn(data.get("code")).then(refreshAll);
  const control = input("code", { required: true, autocomplete: "one-time-code" });
  const words = ["On the relay's machine, run ", code("dnsrelay web"), " and type its code here."];
  const content = form(save, row(field("Code or token", control), submit("Sign in")));
  return { nodes: [card("", el("p", {}, words), content)] };
}
