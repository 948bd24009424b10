// Elements, numbers and times. Strings only ever become text nodes or attribute values, never markup.

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children.flat().filter(child => child || child === 0));
  return element;
}

export const html = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const count = n => n.toLocaleString("en");

// With the digits that it takes to show a difference of `resolution`.
export function number(value, resolution) {
  if (value === null) return "none";
  const size = Math.abs(value);
  if (size < resolution * 1e-6 || !size) return "0";
  const digits = Math.min(Math.max(Math.floor(Math.log10(size)) - Math.floor(Math.log10(resolution)) + 1, 1), 15);
  const notation = size >= 1e15 || size < 1e-5 ? "scientific" : size >= 1e6 && digits <= 4 ? "compact" : "standard";
  const shown = notation === "standard" ? Math.max(digits, Math.floor(Math.log10(size)) + 1) : digits;
  return value.toLocaleString("en", {maximumSignificantDigits: shown, notation});
}

// Smaller numbers are a time of the user's own, such as seconds into a run.
export const isDate = time => time >= 1e8 && time < 1e10;

const two = n => String(n).padStart(2, "0");

export function day(time) {
  const date = new Date(time * 1000);
  return `${date.getFullYear()}-${two(date.getMonth() + 1)}-${two(date.getDate())}`;
}

export const clock = (time, seconds = true) => new Date(time * 1000).toTimeString().slice(0, seconds ? 8 : 5);

export const moment = time => isDate(time) ? `${day(time)} ${clock(time)}` : `time ${number(time, 0.001)}`;

export function ago(seconds) {
  const [unit, size] = [["days", 86400], ["h", 3600], ["min", 60]].find(([, size]) => seconds >= 2 * size) ?? ["s", 1];
  return seconds < 5 ? "just now" : `${Math.floor(seconds / size)} ${unit} ago`;
}
