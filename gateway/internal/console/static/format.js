// Numbers, times and bytes as text.

const whole = new Intl.NumberFormat("en");
const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

export const number = (n) => (n === null || n === undefined ? "–" : whole.format(n));
export const short = (n) => compact.format(n);
export const plural = (n, noun) => `${number(n)} ${noun}${n === 1 ? "" : "s"}`;

export function duration(seconds) {
  for (const [size, unit] of [[86400, "d"], [3600, "h"], [60, "min"]]) {
    if (seconds >= 2 * size) return `${Math.round(seconds / size)} ${unit}`;
  }
  return `${Math.max(0, Math.round(seconds))} s`;
}

export const asText = (bytes) => new TextDecoder("utf-8", { ignoreBOM: true }).decode(bytes);

// asJSON indents the tokens as they are, since parsing would round large integers.
// It throws if the bytes are not JSON.
export function asJSON(bytes) {
  const text = asText(bytes);
  JSON.parse(text);
  let level = 0;
  const line = () => "\n" + "  ".repeat(Math.min(level, 40));
  return text.replace(/"(?:[^"\\]|\\.)*"|\{\s*\}|\[\s*\]|[{}[\],:]|\s+/g, (token) => {
    switch (token) {
      case "{": case "[": level++; return token + line();
      case "}": case "]": level--; return line() + token;
      case ",": return token + line();
      case ":": return ": ";
      default: return token.trim();
    }
  });
}

export function asHex(bytes) {
  const lines = [];
  for (let at = 0; at < bytes.length; at += 16) {
    const row = [...bytes.subarray(at, at + 16)];
    const hex = row.map((b) => b.toString(16).padStart(2, "0")).join(" ");
    const ascii = row.map((b) => (b >= 32 && b < 127 ? String.fromCharCode(b) : ".")).join("");
    lines.push(`${at.toString(16).padStart(6, "0")}  ${hex.padEnd(47)}  ${ascii}`);
  }
  return lines.join("\n");
}
