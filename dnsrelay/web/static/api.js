// Calls to the relay. Addresses are relative, so that a proxy may serve it at any path.

export class SignedOut extends Error {}

export class Unreachable extends Error {
  message = "The relay does not answer.";
}

// Two relays behind one proxy share the browser's storage.
const TOKEN = location.pathname === "/" ? "token" : `token ${location.pathname}`;

export const keepToken = (token) => localStorage.setItem(TOKEN, token);
export const forgetToken = () => localStorage.removeItem(TOKEN);

async function request(method, route, values, headers = {}, file = undefined) {
  const inAddress = method === "GET" || file;
  const query = inAddress ? `?${new URLSearchParams(values)}` : "";
  const response = await fetch(`api/${route}${query}`, {
    method,
    headers: { "X-Requested-With": "dnsrelay", ...headers },
    body: inAddress ? file : JSON.stringify(values),
    signal: route === "status" ? AbortSignal.timeout(5000) : undefined,
  }).catch(() => Promise.reject(new Unreachable()));
  if (response.ok) return response;
  if (response.status === 401) throw new SignedOut();
  if (response.status === 413) throw new Error("That is too large.");
  // Only a proxy answers with anything but JSON.
  const { error, lines, edits } = await response.json().catch(() => Promise.reject(new Unreachable()));
  throw Object.assign(new Error(error), { lines, edits });
}

export async function send(method, route, values = {}, file = undefined) {
  const token = localStorage.getItem(TOKEN);
  if (!token) throw new SignedOut();
  const headers = { Authorization: `Bearer ${token}` };
  if (file) headers["Content-Type"] = "application/octet-stream";
  return request(method, route, values, headers, file);
}

export const call = async (...given) => (await send(...given)).json();

export async function redeem(code) {
  const response = await request("POST", "signin", { code });
  keepToken((await response.json()).token);
}

export async function download(route, values, name) {
  const response = await send("GET", route, values);
  const content = await response.blob().catch(() => {
    throw new Error("The download was cut off, so nothing was saved. Try again.");
  });
  const link = document.createElement("a");
  link.href = URL.createObjectURL(content);
  link.download = name;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}
