// Turns typed text into a design. An entry is a field's name and its text. A design is made of
// two: the `setting`, such as tau, and the `sampling`, which is a rate, an interval or empty.

const WITHOUT_RATE = SETUP.sample?.time ? "follow the time column" : "count in samples";
const SAMPLING = ["sample_rate", "sample_interval"];
const DURATIONS = [...SETUP.durations, "sample_interval"];
const FREQUENCIES = ["sample_rate", "cutoff", "cutoff_3db"];
const NUMBER = /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i;
const DURATION_TERM = /(?=\.?\d)(\d*)\.?(\d*)(?:[eE]([-+]?\d{1,3}))?\s*(\p{L}+)\s*/guy;
const HERTZ = /^([-+]?[\d.]+)(?:[eE]([-+]?\d+))?\s*(?:([kK]?)[hH]|([mM])H)[zZ]$/;
const PREFIX_POWERS = { "": 0, k: 3, K: 3, M: 6, m: -3 };

// Text like "1h30m" in "s" or "ns", or NaN. The sum is exact and rounded once, as in the library.
function durationLength(text, wanted) {
  const terms = [...text.matchAll(DURATION_TERM)];
  const known = terms.every((term) => Object.hasOwn(SETUP.nanoseconds, term[4]));
  // In "1h.30m", the point is more likely a separator than the start of 0.3 minutes.
  if (!text || !known || terms.map(([all]) => all).join("") !== text || /\p{L}\s*\./u.test(text)) return NaN;
  const places = 1000 + text.length;
  let total = 0n;
  for (const [, whole, fraction, exponent = 0, unit] of terms) {
    const scale = 10n ** BigInt(places - fraction.length + Number(exponent));
    total += BigInt(whole + fraction) * BigInt(SETUP.nanoseconds[unit]) * scale;
  }
  return Number(`${total}e-${places + (wanted === "s" ? 9 : 0)}`);
}

// Text like "44.1 kHz" in Hz, or NaN.
function hertz(text) {
  const [found, digits, exponent = 0, kilo, other] = text.match(HERTZ) ?? [];
  return found ? Number(`${digits}e${Number(exponent) + PREFIX_POWERS[kilo ?? other]}`) : NaN;
}

// An entry's number, or NaN. `duration` is its text as the library takes it, if it has a unit of time.
function readEntry({ name, text }) {
  const [grouped] = text.match(/(?<![\d.,])[1-9]\d{0,2},\d{3}(?![\d,])/) ?? [];
  if (grouped) {
    throw new RangeError(`${grouped} could mean two things. Type ${grouped.replace(",", "")} or ${grouped.replace(",", ".")}.`);
  }
  // A comma after a unit separates terms, as in "1h,30m". Any other is a decimal mark.
  const plain = text.trim().replace(/(?<=\d\s*\p{L}+)(?<!\d[eE])\s*,(?=\s*\d)/gu, " ").replaceAll(",", ".");
  if (NUMBER.test(plain)) return { amount: Number(plain) };
  const [seconds, frequency] = [durationLength(plain, "s"), hertz(plain)];
  if (name === "sample_rate" && seconds > 0) {
    throw new RangeError(`sample_rate is a number of Hz. Type ${plain} in sample_interval.`);
  }
  if (DURATIONS.includes(name) && frequency > 0) {
    throw new RangeError(`${name} is a time. Type ${plain} in ${name === "sample_interval" ? "sample_rate" : "cutoff"}.`);
  }
  if (FREQUENCIES.includes(name)) return { amount: frequency, inHertz: true };
  return DURATIONS.includes(name) ? { amount: seconds, duration: plain.replace(/\s/g, "") } : { amount: NaN };
}

function refuse(name, range, hint = "") {
  const kind = DURATIONS.includes(name) ? "a number or a duration (90s, 30m, 2h, 1d)" : "a number";
  throw new RangeError(`${name} must be ${kind}, ${range}.${hint}`);
}

function readSampling(entry) {
  if (entry.text.trim() === "") return null;
  const { amount } = readEntry(entry);
  const isRate = entry.name === "sample_rate";
  const [low, high] = [1 / SETUP.drawingLimit, SETUP.drawingLimit];
  if (amount >= low && amount <= high) return isRate ? amount : 1 / amount;
  const range = amount > 0 ? `between ${low} and ${high}` : "more than 0";
  return refuse(entry.name, `${range} ${isRate ? "Hz" : "s"}`, ` Leave it empty to ${WITHOUT_RATE}.`);
}

// What a design counts time in. As in the library, a sample rate overrules a time column.
function timing(sampleRate) {
  const column = sampleRate === null ? timeColumn() : null;
  const scale = sampleRate !== null || column?.inSeconds ? "timed" : column ? "numeric" : "untimed";
  return { sampleRate, column, scale, rate: sampleRate ?? column?.rate ?? 1 };
}

function readSetting(entry, { column, scale, rate }) {
  const { name } = entry;
  const { amount, duration, inHertz } = readEntry(entry);
  const [allowed, range] = {
    decay: [amount >= 0 && amount < 1, "at least 0 and less than 1"],
    alpha: [amount > 0 && amount <= 1, "more than 0 and at most 1"],
    span: [amount >= 1, "at least 1"],
    com: [amount >= 0, "at least 0"],
  }[name] ?? [amount > 0, "more than 0"];
  if (!allowed || !Number.isFinite(amount)) refuse(name, range);
  if ((duration || inHertz) && scale !== "timed") {
    const remedy = column
      ? "but the times are plain numbers. Leave out the unit, or make the page with --time-unit"
      : "so it needs a sample rate or interval";
    throw new RangeError(`${name} is ${duration ? "a duration" : "in Hz"}, ${remedy}.`);
  }
  if (name === "cutoff_3db" && column) {
    throw new RangeError("cutoff_3db needs a fixed step. Give a sample rate, or use cutoff.");
  }
  if (name === "cutoff_3db" && amount > rate / 2) {
    const most = `${rate / 2} ${SETUP.units[scale].cutoff}`;
    const hint = scale === "timed" ? "" : " For Hz, give a sample rate.";
    throw new RangeError(`cutoff_3db is above half the sample rate. The readings hold frequencies of at most ${most}.${hint}`);
  }
  // On datetimes, the library takes no length without its unit.
  const needsUnit = column?.inSeconds && DURATIONS.includes(name);
  return { name, amount, duration: duration ?? (needsUnit ? `${amount}s` : undefined) };
}

// Gives a design, or else the reason that there is none.
function attempt(entries, alpha) {
  try {
    const time = timing(readSampling(entries.sampling));
    return { design: { ...makeDesign(readSetting(entries.setting, time), time, alpha), entries } };
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
    return { reason: error.message };
  }
}

// Uses as much of what was typed as can be used, and takes the rest from the accepted design.
// A refused entry is tried again each time, so the two may be typed in either order.
function resolve(typed, accepted) {
  const { setting, sampling } = accepted.entries;
  const tryWith = (kept) => {
    const entries = { ...typed, ...kept };
    return entries.setting === setting && entries.sampling === sampling ? { design: accepted } : attempt(entries);
  };
  const both = tryWith({});
  if (both.design) return { design: both.design, refusals: {} };
  const newSampling = tryWith({ setting });
  const newSetting = tryWith({ sampling });
  if (newSampling.design) return { design: newSampling.design, refusals: { [typed.setting.name]: both.reason } };
  if (newSetting.design) return { design: newSetting.design, refusals: { [typed.sampling.name]: both.reason } };
  return {
    design: accepted,
    refusals: { [typed.sampling.name]: newSampling.reason, [typed.setting.name]: newSetting.reason },
  };
}

function toFragment({ entries }) {
  const given = [entries.setting, entries.sampling].filter(({ text }) => text.trim());
  return `#${new URLSearchParams(given.map(({ name, text }) => [name, text.trim()]))}`;
}

function fromFragment(fragment) {
  const given = [...new URLSearchParams(fragment.slice(1))].map(([name, text]) => ({ name, text }));
  const setting = given.find(({ name }) => SETUP.options.includes(name));
  const sampling = given.find(({ name }) => SAMPLING.includes(name));
  if (!setting || given.length !== (sampling ? 2 : 1)) {
    return { reason: "Give one setting and at most one sample rate or interval, like #tau=2s&sample_rate=50." };
  }
  return attempt({ setting, sampling: sampling ?? { name: "sample_rate", text: "" } });
}
