// The columns that packing.py wrote, and how their numbers are shown.

async function inflate(text) {
  const binary = atob(text), bytes = new Uint8Array(binary.length);
  for (let at = 0; at < bytes.length; at++) bytes[at] = binary.charCodeAt(at);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

function decodeNumbers(bytes, count, places) {
  const values = new Float64Array(count), scale = 10 ** places;
  for (let at = 0; at < count; at++) {
    let code = 0;
    for (let from = bytes.length - count + at; from >= 0; from -= count) code = code * 256 + bytes[from];
    const size = Math.floor(code / 2);
    values[at] = code === 0 ? NaN : (code > 2 * size ? size : -size) / scale;
  }
  return values;
}

// Replaces each packed column within `node` by its values.
async function unpack(node) {
  if (node === null || typeof node !== "object") return node;
  if ("packed" in node) {
    const bytes = await inflate(node.packed);
    if ("count" in node) return decodeNumbers(bytes, node.count, node.places);
    return JSON.parse(new TextDecoder().decode(bytes));
  }
  for (const key of Object.keys(node)) node[key] = await unpack(node[key]);
  return node;
}

function accumulate(steps, unit = 1) {
  let sum = 0;
  for (let at = 0; at < steps.length; at++) steps[at] = (sum += steps[at]) * unit;
  return steps;
}

function fixed(value, places) {
  const options = { minimumFractionDigits: places, maximumFractionDigits: places };
  const digits = Math.abs(value).toLocaleString("en-US", options);
  return value < 0 && /[1-9]/.test(digits) ? `−${digits}` : digits;
}

const FORMATS = {
  cents: (value) => fixed(value, 2),
  count: (value) => fixed(value, 0),
  money: (value) => fixed(value, value === 0 || Math.abs(value) >= 100 ? 0 : Math.abs(value) >= 0.1 ? 2 : 4),
  share: (value) => `${fixed(100 * value, value !== 0 && Math.abs(value) < 0.1 ? 1 : 0)}%`,
  // Draws cannot show that anything is certain.
  chance: (value) => (value < 0.01 ? "under 1%" : value > 0.99 ? "over 99%" : `${fixed(100 * value, 0)}%`),
};

// Children that are text become text nodes. Nothing on the page is parsed as HTML.
function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children.filter(Boolean));
  return made;
}
