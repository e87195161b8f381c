// The CDMI requests of the console. Only peek reads a value.
import { asText } from "./format.js";
import { idPath, request } from "./http.js";

const queueType = "application/cdmi-queue";
const versions = { "X-CDMI-Specification-Version": "2.0, 1.1.1, 1.1, 1.0.2, 1.0.1" };

// Below the versioned root, no name can lead to another front end.
const cdmi = (method, path, headers, body) => request(method, `cdmi/2.0.0${path}`, { headers: { ...versions, ...headers }, body });

async function exists(path) {
  try {
    await cdmi("GET", `${path}?objectID`);
    return true;
  } catch (error) {
    // A container that may not be read can still allow a new queue in it.
    if (error.status === 403 || error.status === 404) return error.status === 403;
    throw error;
  }
}

// create returns the ID of a new queue.
export async function create(path, backend) {
  const names = path.split("/").filter(Boolean).map(encodeURIComponent);
  if (names.length === 0 || path.endsWith("/") || names.some((name) => name === "." || name === "..")) {
    throw new Error('Give the full path of the queue, such as /billing/invoices, without "." or "..".');
  }
  let container = "/";
  for (const name of names.slice(0, -1)) {
    container += `${name}/`;
    if (!(await exists(container))) await cdmi("PUT", container, { "Content-Type": "application/cdmi-container" }, {});
  }
  // A PUT to a queue that exists would replace its metadata.
  if (await exists(container + names.at(-1))) throw new Error("This path is in use; choose another.");
  const body = backend ? { metadata: { cdmigw_backend: backend } } : {};
  const response = await cdmi("PUT", container + names.at(-1), { "Content-Type": queueType }, body);
  if (response.status === 204) throw new Error("Someone else has just created this queue.");
  return (await response.json()).objectID;
}

export const enqueue = (id, { value, mediaType, base64, key }) =>
  cdmi("POST", idPath(id), { "Content-Type": queueType, "Idempotency-Key": key },
    { mimetype: [mediaType], valuetransferencoding: [base64 ? "base64" : "utf-8"], value: [value] });

// nextDesignator is null for an empty queue.
export async function nextDesignator(id) {
  const { queueValues } = await (await cdmi("GET", `${idPath(id)}?queueValues`)).json();
  return queueValues ? Number(queueValues.split("-")[1]) + 1 : null;
}

// peek asks for MIME parts, in which every value comes as its exact bytes.
export async function peek(id, count) {
  const response = await cdmi("GET", `${idPath(id)}?mimetype;cdmigw_designators;values:${count}`, { Accept: "multipart/mixed" });
  const boundary = response.headers.get("Content-Type").split("boundary=")[1];
  const [fields, ...bodies] = splitParts(new Uint8Array(await response.arrayBuffer()), boundary);
  const { mimetype, cdmigw_designators: designators } = JSON.parse(asText(fields));
  return bodies.map((bytes, i) => ({ designator: designators[i], mediaType: mimetype[i], bytes }));
}

function splitParts(bytes, boundary) {
  // This decoding has one character for each byte, so positions carry over.
  const text = new TextDecoder("latin1").decode(bytes);
  const parts = [];
  for (let start = 0, end; (end = text.indexOf(`\r\n--${boundary}`, start)) >= 0; start = end + 2) {
    parts.push(bytes.subarray(text.indexOf("\r\n\r\n", start) + 4, end));
  }
  return parts;
}

// acknowledge names a range, never a count, so it removes no value that was not shown.
export const acknowledge = (id, first, last) => cdmi("DELETE", `${idPath(id)}?values:${first}-${last}`);
