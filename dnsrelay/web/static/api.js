// Calls to the relay, with the token that `dnsrelay web` put in the address.

export class SignedOut extends Error {}

export function signIn(text) {
  localStorage.setItem("token", text.trim().replace(/.*token=/, "").replace(/\W/g, ""));
}

export function takeTokenFromAddress() {
  if (location.hash.startsWith("#token=")) {
    signIn(location.hash);
    history.replaceState(null, "", location.pathname);
  }
}

export async function send(method, route, values = {}, file = undefined) {
  const token = localStorage.getItem("token");
  if (!token) throw new SignedOut();
  const headers = { Authorization: `Bearer ${token}` };
  if (file) headers["Content-Type"] = "application/octet-stream";
  const response = await fetch(`api/${route}?${new URLSearchParams(values)}`, {
    method,
    headers,
    body: file,
  });
  if (response.status === 401) throw new SignedOut("That token is not this relay's.");
  if (!response.ok) throw new Error((await response.json()).error);
  return response;
}

export const call = async (...request) => (await send(...request)).json();
