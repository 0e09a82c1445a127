// The arithmetic of Design. The browser tests hold it to the library's numbers.

const LN2_HIGH = Math.floor(Math.LN2 * 2 ** 37) / 2 ** 37;
const LN2_LOW = Math.LN2 - LN2_HIGH + 2.3190468138462996e-17;
const ROUNDER = 3 * 2 ** 51;
const factorial = (n) => (n > 1 ? n * factorial(n - 1) : 1);
const TAYLOR = Array.from({ length: 12 }, (_, n) => 1 / factorial(n + 2));
const HALVED = Array.from({ length: 64 }, (_, n) => 1 / Number(1n << BigInt(n)));

// The kernel's -expm1(-z), operation for operation: Math.expm1 can differ in the last bit,
// and the curve and the code to download must have the library's coefficient.
function stepWeight(steps) {
  const z = Math.min(steps, 40);
  const halvings = z * Math.LOG2E + ROUNDER - ROUNDER;
  const r = halvings * LN2_HIGH - z + halvings * LN2_LOW;
  const r2 = r * r;
  const r4 = r2 * r2;
  const two = (n) => TAYLOR[n] + TAYLOR[n + 1] * r;
  const four = (n) => two(n) + two(n + 2) * r2;
  const curvature = four(0) + (four(4) + four(8) * r4) * r4;
  const scale = HALVED[halvings];
  return 1 - scale - scale * (r + r2 * curvature);
}

// The kernel's step.
function nextLevel(level, reading, b) {
  if (b === 1) return reading;
  const next = level + b * (reading - level);
  return Number.isFinite(next) ? next : (1 - b) * level + b * reading;
}

function weightFor3dB(cycles) {
  const sine = Math.sin(Math.PI * cycles);
  const c = 2 * (sine * sine);
  return Math.sqrt(c * c + 2 * c) - c;
}

// The time constant that an option states directly, if it does.
function statedTau(name, amount) {
  return { tau: amount, half_life: amount / Math.LN2, cutoff: 1 / (2 * Math.PI * amount) }[name];
}

function weight(name, amount, rate) {
  if (name === "cutoff_3db") return weightFor3dB(amount / rate);
  const direct = { alpha: amount, decay: 1 - amount, span: 2 / (amount + 1), com: 1 / (amount + 1) };
  return direct[name] ?? stepWeight(1 / (statedTau(name, amount) * rate));
}

// The time constant in a time column's ticks, which are nanoseconds unless it holds plain numbers.
function tauOnColumn({ name, amount, duration }, { inSeconds }) {
  const tau = duration ? statedTau(name, durationLength(duration, "ns")) : statedTau(name, amount) * (inSeconds ? 1e9 : 1);
  if (!(tau > 0)) throw new RangeError(`${name} is beyond the range of a float. Give a less extreme value.`);
  return tau;
}

// Throws a RangeError, worded for the user, for a setting that smooths too hard to draw.
// `column` is the time column, unless a sample rate overrules it. The numbers are for its usual gap.
function makeDesign({ name, amount, duration }, { sampleRate, column, rate, scale }, alpha) {
  const tauInTicks = column && SETUP.elapsed.includes(name) ? tauOnColumn({ name, amount, duration }, column) : null;
  const b = alpha ?? weight(name, amount, rate);
  const least = 1 / SETUP.drawingLimit;
  if (!(b >= least)) throw new RangeError(`The output would never move. Smooth less: alpha must be at least ${least}.`);
  const tau = statedTau(name, amount) ?? -1 / Math.log1p(-b) / rate;
  const sine = Math.min(1, b / (2 * Math.sqrt(1 - b)));
  const numbers = {
    decay: 1 - b,
    alpha: b,
    span: 2 / b - 1,
    com: (1 - b) / b,
    tau,
    half_life: tau * Math.LN2,
    cutoff: 1 / (2 * Math.PI * tau),
    cutoff_3db: b > weightFor3dB(0.5) ? null : (Math.asin(sine) / Math.PI) * rate,
    settling_time: tau * Math.log(100),
    group_delay: (1 - b) / b / rate,
    noise_gain: b / (2 - b),
    sample_rate: sampleRate,
    sample_interval: sampleRate && 1 / sampleRate,
    [name]: amount,
  };
  const left = (steps) => (steps ? Math.exp(steps * Math.log1p(-b)) : 1);
  const halfSine = (frequency) => Math.sin((Math.PI * frequency) / rate);
  const gain = (frequency) => b / Math.hypot(b, 2 * Math.sqrt(1 - b) * halfSine(frequency));
  return {
    name, amount, duration, sampleRate, rate, scale, tauInTicks, numbers, gain,
    impulse: (sample) => b * left(sample),
    step: (readings) => 1 - left(readings),
    decibels: (frequency) => 20 * Math.log10(gain(frequency)),
    delay: (frequency) => ((1 - b) * (b - 2 * halfSine(frequency) ** 2) * (gain(frequency) / b) ** 2) / rate,
  };
}

function note({ numbers: { alpha, cutoff, cutoff_3db }, decibels, rate }) {
  if (cutoff > rate / 2 && cutoff < Infinity) return SETUP.aboveNyquist;
  if (alpha === 1) return "This setting does not smooth: each output is its reading.";
  if (alpha < SETUP.stallingAlpha) {
    return "This weight is so small that rounding stops the output short of a steady reading.";
  }
  if (cutoff_3db === null) {
    const lowest = decibels(rate / 2).toFixed(2);
    return `The two cutoffs differ: the gain never falls to -3 dB. Its lowest is ${lowest} dB, at half the sample rate.`;
  }
  if (cutoff_3db <= cutoff * (1 + SETUP.cutoffTolerance)) return "";
  const above = (100 * (cutoff_3db / cutoff - 1)).toFixed(1);
  return `The two cutoffs differ: cutoff_3db is ${above}% higher. At cutoff, the gain is ${decibels(cutoff).toFixed(2)} dB.`;
}

// A pulse and then a wave, under noise that is the same every time.
function noisyReadings(last) {
  let seed = 7;
  const uniform = () => (seed = (seed * 48271) % 2147483647) / 2147483647;
  return new Float64Array(last + 1).map((_, sample) => {
    const part = sample / last;
    const clean = part < 0.55 ? Number(part > 0.1 && part < 0.35) : Math.sin((part - 0.55) * 14) ** 2;
    return clean + 0.3 * (uniform() + uniform() + uniform() - 1.5);
  });
}

// Making the readings takes far longer than smoothing them.
const readingsByLength = {};

// Smooths every reading, and keeps one in `stride`.
function noisyExample(alpha, points, stride) {
  const readings = (readingsByLength[points * stride] ??= noisyReadings(points * stride));
  const kept = [];
  let level = readings[0];
  for (let sample = 0; sample < readings.length; sample++) {
    level += alpha * (readings[sample] - level);
    if (sample % stride === 0) kept.push({ sample, reading: readings[sample], level });
  }
  return kept;
}
