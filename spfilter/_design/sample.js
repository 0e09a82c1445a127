// The user's own readings, if the page holds any. Their names and keys are only ever set as text.

const SAMPLE = SETUP.sample;
const ZOOMS = [10000, 2000, 500, 100];

const chosenKey = () => SAMPLE.keys[Math.max(0, document.getElementById("key-picker").selectedIndex)];
const counted = (number) => `${number.toLocaleString("en")} reading${number === 1 ? "" : "s"}`;

// The time column, with the usual number of the chosen key's readings in a unit of time.
function timeColumn() {
  return SAMPLE?.time ? { rate: chosenKey().rate, inSeconds: SAMPLE.inSeconds } : null;
}

// The weight of each of a key's readings after the first.
function weightsOf({ values, gaps }, { numbers, tauInTicks }) {
  return tauInTicks ? gaps.map((gap) => stepWeight(gap / tauInTicks)) : values.slice(1).fill(numbers.alpha);
}

// Every output, with the bits of the library's.
function smoothed(values, weights) {
  let level;
  return values.map((reading, row) => (level = row ? nextLevel(level, reading, weights[row - 1]) : reading));
}

// The mean of `y = (1 - lost) * y + added`, had these steps been repeated until the start is forgotten.
function settledMean(steps) {
  let [y, forgotten, sum] = [0, 0, 0];
  for (const [lost, added] of steps) {
    y = (1 - lost) * y + added;
    forgotten += lost * (1 - forgotten);
  }
  y /= forgotten;
  for (const [lost, added] of steps) sum += y = (1 - lost) * y + added;
  return sum / steps.length;
}

// The standard deviation of white noise that would bend the readings this much. A trend adds none.
function noiseOf(values) {
  const bends = values.slice(2).map((value, row) => value / 4 - values[row + 1] / 2 + values[row] / 4);
  return bends.reduce((sum, bend) => Math.hypot(sum, bend), 0) * (4 / Math.sqrt(6 * bends.length));
}

// From the key's own gaps: uneven ones let more noise through than their median would.
function showEffect(key, weights, times, clock) {
  const lag = settledMean(weights.map((b, row) => [b, (1 - b) * (times[row + 1] - times[row])]));
  const noise = (key.noise ??= noiseOf(key.values));
  const left = noise * Math.sqrt(settledMean(weights.map((b) => [b * (2 - b), b * b])));
  const unknown = "too few readings to tell";
  setText("lag", Number.isFinite(lag) ? `${timeText(lag, clock, 3)} behind a steady trend` : unknown);
  const reduction = `about \u00b1${rounded(noise, 2)} in the readings, \u00b1${rounded(left, 2)} after smoothing`;
  setText("noise", Number.isFinite(left) ? reduction : unknown);
}

function drawSample(design) {
  const key = chosenKey();
  const { values, gaps } = key;
  const first = Math.max(0, values.length - Number(byId("zoom").value));
  // A sample rate fixes the step, but the readings still stand at their own times.
  const clock = gaps ? { scale: SAMPLE.inSeconds ? "timed" : "numeric" } : design;
  let ticks = 0;
  const times = values.map((_, row) =>
    gaps ? (ticks += gaps[row - 1] ?? 0) / (SAMPLE.inSeconds ? 1e9 : 1) : row / design.rate,
  );
  const points = (series) => series.slice(first).map((value, row) => [times[first + row], value]);
  const weights = weightsOf(key, design);
  const lines = { raw: points(values), curve: points(smoothed(values, weights)) };
  const shown = [...lines.raw, ...lines.curve].map(([, value]) => value);
  const range = [Math.min, Math.max].map((pick) => shown.reduce((one, other) => pick(one, other)));
  drawChart("example", {
    x: timeAxis("time", [times[first], times.at(-1)], clock),
    y: { label: SAMPLE.value, range },
    lines,
  });
  const part = key.seen > values.length ? `The first ${values.length.toLocaleString("en")} of ` : "";
  const timing = gaps && values.length > 1 ? `, from ${key.first}, usually ${timeText(1 / key.rate, clock, 3)} apart` : "";
  setText("example-scale", `${part}${counted(key.seen)}${timing}`);
  byId("sample_interval").placeholder = gaps ? `usually ${timeText(1 / key.rate, clock, 3)}` : "";
  showEffect(key, weights, times, clock);
}

function addSample({ onKey, onZoom }) {
  setText("data-notice", `This file holds data from ${SAMPLE.source}: ${SAMPLE.summary}. Share it as you would the data.`);
  setText("example-title", SAMPLE.value);
  setText("key-name", SAMPLE.by.join(", "));
  const longest = Math.max(...SAMPLE.keys.map(({ values }) => values.length));
  const zooms = ZOOMS.filter((size) => size < longest).map((size) => new Option(`last ${size.toLocaleString("en")}`, size));
  byId("zoom").append(new Option("all", longest), ...zooms);
  byId("key-picker").append(...SAMPLE.keys.map(({ label }) => new Option(label)));
  byId("key-picker").addEventListener("change", onKey);
  byId("zoom").addEventListener("change", onZoom);
  byId("key-picker").parentElement.hidden = !SAMPLE.by.length;
  byId("zoom").parentElement.hidden = !zooms.length;
  byId("pickers").hidden = byId("effect").hidden = false;
}
