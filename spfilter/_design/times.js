// Numbers and lengths of time as people read them.

function rounded(value, digits) {
  const short = Number(value.toPrecision(digits));
  const size = Math.abs(short);
  return size && (size < 1e-4 || size >= 10 ** Math.max(6, digits))
    ? short.toExponential().replace("e+", "e")
    : String(short);
}

// The unit in which to show a length of time, and its size in the design's own unit.
function timeUnit(length, { scale }) {
  const fitting = scale === "timed" && SETUP.longUnits.find(([, size]) => length >= 2 * size);
  return fitting || [SETUP.units[scale].tau, 1];
}

function timeText(length, design, digits) {
  const [unit, size] = timeUnit(length, design);
  return `${rounded(length / size, digits)} ${unit}`;
}

// The same for a field, whose label already has the design's own unit.
function timeEntry(length, design, digits) {
  return timeUnit(length, design)[1] > 1 ? timeText(length, design, digits) : rounded(length, digits);
}

function timeAxis(label, [from, to], design) {
  const [unit, size] = timeUnit(to - from, design);
  return { label: `${label} (${unit})`, range: [from, to], size };
}
