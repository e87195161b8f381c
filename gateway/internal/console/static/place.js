// What the page shows is in the URL's fragment, so links and the back button work.

export function place() {
  const fields = new URLSearchParams(location.hash.slice(1));
  return { scope: fields.get("in") ?? "/", queue: fields.get("queue") ?? "" };
}

export function linkTo(change) {
  const { scope, queue } = { ...place(), ...change };
  return `#${new URLSearchParams({ in: scope, queue })}`;
}

export function go(change) {
  location.hash = linkTo(change);
}
