// Line charts in SVG, drawn at the size they are shown so that text stays legible.

const POINTS = 400;
const MOST_DOTS = 50;

function spread(low, high, count = POINTS) {
  return Array.from({ length: count + 1 }, (_, place) => low + ((high - low) * place) / count);
}

function multiples(step, low, high) {
  const first = Math.ceil(low / step - 1e-9);
  const count = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length: count }, (_, place) => (first + place) * step);
}

// A range too narrow to divide, as that of a constant reading is, gets some room on both sides.
function roomy([low, high]) {
  const size = Math.max(Math.abs(low), Math.abs(high));
  const room = high - low > Math.max(size * 1e-12, 1e-300) ? 0 : size > 1e-290 ? size / 100 : 1;
  return [low - room, high + room];
}

// Picks at most about `most` round values to label, in units of `size`. `share` places a value.
function axis({ range, log, size = 1 }, most) {
  const warp = log ? Math.log10 : (value) => value / size;
  const [low, high] = roomy(range.map(warp));
  const half = high / 2 - low / 2;
  const least = half / (Math.max(most, 2.5) / 2);
  const power = 10 ** Math.floor(Math.log10(least));
  const step = [1, 2, 5, 10].map((factor) => factor * power).find((one) => one >= least);
  const ticks = log ? multiples(Math.ceil(least), low, high).map((tick) => 10 ** tick) : multiples(step, low, high);
  return {
    share: (value) => (warp(value) / 2 - low / 2) / half,
    ticks: ticks.map((tick) => [tick * size, rounded(Number(tick.toPrecision(14)), tick % 1000 ? 14 : 3)]),
  };
}

// Of each run of places in one column of pixels, only the ends and the extremes can be seen.
function visible(places) {
  const kept = [];
  for (let start = 0, end; start < places.length; start = end) {
    let [lowest, highest] = [start, start];
    for (end = start; end < places.length && Math.floor(places[end][0]) === Math.floor(places[start][0]); end++) {
      if (places[end][1] < places[lowest][1]) lowest = end;
      if (places[end][1] > places[highest][1]) highest = end;
    }
    for (const at of new Set([start, Math.min(lowest, highest), Math.max(lowest, highest), end - 1])) kept.push(places[at]);
  }
  return kept;
}

function svgElement(tag, attributes, textContent = "") {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return Object.assign(element, { textContent });
}

// `lines` maps a style to its [x, y] points, and `marks` a style to the x of a vertical line.
function drawChart(id, chart) {
  paint(Object.assign(document.querySelector(`#${id} svg`), { chart }));
}

function paint(svg) {
  const { x, y, lines, marks = {} } = svg.chart;
  const { width, height } = svg.getBoundingClientRect();
  const em = parseFloat(getComputedStyle(svg).fontSize);
  const up = axis(y, 6);
  const left = Math.min(width / 2, em * (1 + 0.64 * Math.max(4, ...up.ticks.map(([, label]) => label.length))));
  const [right, top, bottom] = [Math.max(width - 1.6 * em, left + 20), 2 * em, Math.max(height - 3.3 * em, 80)];
  const across = axis(x, (right - left) / (4.4 * em));
  const atX = (value) => left + (right - left) * across.share(value);
  const atY = (value) => bottom + (top - bottom) * up.share(value);
  const path = (style, d) => svgElement("path", { class: style, d });
  const text = (words, x, y, anchor) => svgElement("text", { x, y, "text-anchor": anchor }, words);
  const upright = (style, value) => path(style, `M${atX(value).toFixed(1)} ${top}V${bottom}`);
  const curve = ([style, points]) => {
    const pixels = visible(points.map(([one, other]) => [atX(one), atY(other)]));
    const places = pixels.map((place) => place.map((pixel) => pixel.toFixed(1)).join(" "));
    const isDotted = points.length <= MOST_DOTS && style === "curve";
    return [path(style, `M${places.join("L")}`), ...(isDotted ? [path("dots", `M${places.join("h0M")}h0`)] : [])];
  };
  svg.replaceChildren(
    ...across.ticks.flatMap(([tick, label]) => [upright("grid", tick), text(label, atX(tick), bottom + 1.4 * em, "middle")]),
    ...up.ticks.flatMap(([tick, label]) => [
      path("grid", `M${left} ${atY(tick).toFixed(1)}H${right}`),
      text(label, left - 5, atY(tick) + 4, "end"),
    ]),
    ...Object.entries(marks)
      .filter(([, value]) => value !== null && value <= x.range[1])
      .map(([style, value]) => upright(style, value)),
    ...Object.entries(lines).flatMap(curve),
    text(x.label, width / 2, bottom + 2.8 * em, "middle"),
    text(y.label, 0, 1.1 * em, "start"),
  );
  const ends = Object.values(lines).at(-1);
  const [from, to] = [ends[0], ends.at(-1)].map(([at, value]) => `${rounded(value, 3)} at ${rounded(at / (x.size ?? 1), 3)}`);
  svg.setAttribute("aria-label", `${y.label} against ${x.label}, from ${from} to ${to}`);
}

function drawExample(design) {
  const { numbers, rate } = design;
  // The signal stays put while the slider moves, until the filter is too slow for its length.
  const stride = [1, 10, 100].find((size) => POINTS * size >= 6 * numbers.tau * rate) ?? 1000;
  const example = noisyExample(numbers.alpha, POINTS, stride);
  const count = `${(POINTS * stride).toLocaleString("en")} readings`;
  setText("example-scale", stride > 1 ? `Zoomed out ${stride}\u00d7: ${count}` : count);
  byId("example-scale").classList.toggle("zoomed", stride > 1);
  drawChart("example", {
    x: timeAxis("time", [0, (POINTS * stride) / rate], design),
    y: { label: "value", range: [-0.5, 1.5] },
    lines: {
      raw: example.map(({ sample, reading }) => [sample / rate, reading]),
      curve: example.map(({ sample, level }) => [sample / rate, level]),
    },
  });
}

function drawInTime(design) {
  const { numbers, rate } = design;
  const last = Math.max(8, Math.ceil(6 * numbers.tau * rate));
  const samples = spread(0, last, Math.min(last, POINTS)).map(Math.round);
  const draw = (id, label, highest) =>
    drawChart(id, {
      x: timeAxis(label, [0, last / rate], design),
      y: { label: "output", range: [0, highest] },
      lines: { curve: samples.map((sample) => [sample / rate, design[id](sample)]) },
      marks: { half_life: numbers.half_life, tau: numbers.tau },
    });
  draw("impulse", "time", numbers.alpha);
  draw("step", "length of step", 1);
}

function drawInFrequency(design) {
  const { cutoff, cutoff_3db } = design.numbers;
  const nyquist = design.rate / 2;
  const corner = Math.min(cutoff, nyquist);
  const near = spread(0, Math.min(10 * corner, nyquist));
  const decades = spread(Math.log10(corner / 100), Math.log10(Math.min(corner * 1e6, nyquist)));
  const wide = decades.map((power) => 10 ** power);
  const draw = (id, frequencies, { range: [low, high], ...y }) => {
    const curve = frequencies.map((frequency) => [frequency, design[id](frequency)]);
    const values = curve.map(([, value]) => value);
    drawChart(id, {
      x: { label: `frequency (${SETUP.units[design.scale].cutoff})`, range: [frequencies[0], frequencies.at(-1)], log: frequencies === wide },
      y: { ...y, range: [Math.min(low, ...values), Math.max(high, ...values)] },
      lines: { curve },
      marks: { cutoff, cutoff_3db },
    });
  };
  draw("gain", near, { label: "gain", range: [0, 1] });
  draw("decibels", wide, { label: "gain (dB)", range: [-4, 0] });
  draw("delay", wide, timeAxis("delay", [0, design.numbers.group_delay || 1 / design.rate], design));
}
