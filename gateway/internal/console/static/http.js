// Requests to the gateway, with the credentials of the sign-in.

// The page is at /-/console/, below whatever prefix a proxy adds.
const root = new URL("../../", location.href);

// "omit" keeps the browser from opening its own password prompt, and from keeping
// what is typed there after the tab has closed.
let session = { credentials: "omit", headers: {} };

export function usePassword(user, password) {
  const basic = () => btoa(String.fromCharCode(...new TextEncoder().encode(`${user}:${password}`)));
  session = { credentials: "omit", headers: { Authorization: user ? `Basic ${basic()}` : `Bearer ${password}` } };
}

// useBrowser sends what the browser has: a client certificate, or a proxy's cookie.
export function useBrowser() {
  session = { credentials: "same-origin", headers: {} };
}

// request resolves to a 2xx response, and otherwise throws an error with a status.
export async function request(method, path, { headers, body } = {}) {
  const response = await fetch(new URL(path, root), {
    method,
    credentials: session.credentials,
    // A reference must not lead a write to another object than the one shown.
    redirect: "manual",
    headers: { ...session.headers, ...headers },
    body: body && JSON.stringify(body),
    signal: AbortSignal.timeout(60_000),
  }).catch(() => {
    throw new Error("The gateway does not answer.");
  });
  if (response.ok) return response;
  const otherwise = response.type === "opaqueredirect" ? "the path leads elsewhere" : `the answer has the status ${response.status}`;
  const { detail = otherwise } = await response.json().catch(() => ({}));
  throw Object.assign(new Error(`${detail[0].toUpperCase()}${detail.slice(1)}.`), { status: response.status });
}

const apiPath = (route, query) => `-/api/${route}?${new URLSearchParams(query)}`;

export const apiGet = async (route, query) => (await request("GET", apiPath(route, query))).json();

export const apiPost = (route, query, body = {}) =>
  request("POST", apiPath(route, query), { headers: { "Content-Type": "application/json" }, body });

// idPath names a queue for good, whatever is renamed or created in its place.
export const idPath = (id) => `/cdmi_objectid/${encodeURIComponent(id)}`;
