// Numbers and times as text. The scripts are joined in the order that assets.py gives.

const count = n => n.toLocaleString("en");
const plural = (n, one, many = `${one}s`) => `${count(n)} ${n === 1 ? one : many}`;

// With the digits that it takes to show a difference of `resolution`.
function number(value, resolution) {
  const size = Math.abs(value);
  if (size < resolution * 1e-6 || !size) return "0";
  const whole = Math.floor(Math.log10(size)) + 1;
  const digits = Math.min(Math.max(whole - Math.floor(Math.log10(resolution)), 1), 15);
  const notation = size >= 1e15 || size < 1e-5 ? "scientific" : size >= 1e5 && digits <= 4 ? "compact" : "standard";
  const maximumSignificantDigits = notation === "standard" ? Math.max(digits, whole) : digits;
  return value.toLocaleString("en", {maximumSignificantDigits, notation});
}

// Smaller numbers are a time of the user's own, such as seconds into a run.
const isDate = time => time >= 1e8 && time < 1e10;
const dateOf = time => new Date(time * 1000);
const DAY_FORMAT = new Intl.DateTimeFormat("en-GB", {day: "numeric", month: "short"});
const day = time => DAY_FORMAT.format(dateOf(time));
const clock = (time, seconds = true) => dateOf(time).toTimeString().slice(0, seconds ? 8 : 5);

function moment(time, seconds = Math.floor(time) % 60 !== 0) {
  if (!isDate(time)) return `time ${number(time, 0.001)}`;
  const year = dateOf(time).getFullYear();
  return `${day(time)}${year === new Date().getFullYear() ? "" : ` ${year}`}, ${clock(time, seconds)}`;
}

// As an input of the type datetime-local has it.
const localTime = time => dateOf(time - 60 * dateOf(time).getTimezoneOffset()).toISOString().slice(0, 16);

function duration(seconds) {
  const minutes = Math.round(seconds / 60), hours = Math.round(seconds / 3600);
  if (seconds < 120) return `${Math.max(Math.round(seconds), 0)} s`;
  if (minutes < 120) return `${minutes} min`;
  if (hours < 10 && minutes % 60) return `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
  return hours < 48 ? `${hours} h` : `${Math.round(hours / 24)} days`;
}
