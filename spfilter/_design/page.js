// Links the slider, the fields, the charts and the code to one design.

const byId = (id) => document.getElementById(id);
const FIELDS = [...SETUP.options, "sample_rate"];
const RESULTS = Object.keys(SETUP.meanings).filter((name) => !FIELDS.includes(name));
const NUMBER = /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i;
const slider = byId("slider");
let design = makeDesign(SETUP.start);

function units() {
  return { ...SETUP.units[design.sampleRate === null ? "untimed" : "timed"], sample_rate: "Hz" };
}

function addField(name) {
  const field = byId("field").content.firstElementChild.cloneNode(true);
  const input = field.querySelector("input");
  const [meaning, error] = field.querySelectorAll("small");
  field.querySelector("b").textContent = field.querySelector("label").htmlFor = input.id = name;
  meaning.textContent = SETUP.meanings[name] ?? "leave empty to count in samples";
  meaning.id = `${name}-meaning`;
  error.id = `${name}-error`;
  input.setAttribute("aria-describedby", `${meaning.id} ${error.id}`);
  input.placeholder = { cutoff: "infinite", cutoff_3db: "never reached" }[name] ?? "";
  input.addEventListener("input", () => readField(name));
  byId("fields").append(field);
}

function addResult(name) {
  const row = `<dt><b>${name}</b> ${SETUP.meanings[name]}</dt><dd id="${name}"></dd>`;
  byId("results").insertAdjacentHTML("beforeend", row);
}

function parseNumber(text) {
  if (NUMBER.test(text) && Number.isFinite(Number(text))) return Number(text);
  throw new RangeError("Type a number, like 0.25 or 1e-3.");
}

function setError(name, message) {
  byId(`${name}-error`).textContent = message;
  byId(name).setAttribute("aria-invalid", String(message !== ""));
}

// A field that cannot be used says why, and all else stays with the last good design.
function readField(name) {
  const text = byId(name).value.trim();
  try {
    design = makeDesign(
      name === "sample_rate"
        ? { name: design.name, amount: design.amount, sampleRate: text === "" ? null : parseNumber(text) }
        : { name, amount: parseNumber(text), sampleRate: design.sampleRate },
    );
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
    setError(name, error.message);
    return;
  }
  show(byId(name));
}

// The slider's position is the logarithm of tau in samples.
function readSlider() {
  const amount = Number((10 ** slider.valueAsNumber / design.rate).toPrecision(3));
  design = makeDesign({ name: "tau", amount, sampleRate: design.sampleRate });
  show(slider);
}

function fieldText(name) {
  const value = design.numbers[name];
  if (!Number.isFinite(value)) return "";
  if (name === design.name || name === "sample_rate") return String(value);
  // What tells one long decay from another is the digits after its nines.
  return rounded(value, name === "decay" ? Math.min(16, 6 - Math.ceil(Math.log10(design.numbers.alpha))) : 6);
}

function showFields(edited) {
  for (const name of FIELDS) {
    const input = byId(name);
    if (input !== edited) input.value = fieldText(name);
    input.parentElement.classList.toggle("given", name === design.name);
    input.parentElement.querySelector(".unit").textContent = units()[name] ?? "";
    setError(name, "");
  }
  for (const name of RESULTS) byId(name).textContent = `${fieldText(name)} ${units()[name] ?? ""}`;
  byId("notes").textContent = note(design);
}

function showSlider(edited) {
  if (edited !== slider) {
    const position = Math.max(Math.log10(design.numbers.tau * design.rate), Number(slider.min));
    // The far end stops just short of the weights that are too small to draw.
    slider.max = Math.min(Math.max(4, Math.ceil(position)), Math.log10(SETUP.drawingLimit) - 1);
    slider.value = position;
  }
  const words = `tau = ${rounded(design.numbers.tau, 3)} ${units().tau}`;
  byId("slider-value").textContent = words;
  slider.setAttribute("aria-valuetext", words);
}

function showCode() {
  const options = [[design.name, design.amount], ["sample_rate", design.sampleRate]];
  const given = options.filter(([, value]) => value !== null);
  const keywords = given.map(([name, value]) => `${name}=${value}`).join(", ");
  const flags = given.map(([name, value]) => `--${name.replace("_", "-")} ${value}`);
  byId("call").textContent = `spfilter.lowpass(values, ${keywords})`;
  // The spans keep a narrow screen from breaking a flag at its hyphens.
  const parts = ["spfilter smooth readings.csv", "--value temp", ...flags];
  byId("command").innerHTML = parts.map((part) => `<span>${part}</span>`).join(" ");
  for (const [language, template] of Object.entries(SETUP.templates)) {
    const source = template.replaceAll("$alpha", design.numbers.alpha).replaceAll("$keywords", keywords);
    // For text/plain, some browsers would add ".txt" to the name.
    byId(`download-${language}`).href = `data:application/octet-stream,${encodeURIComponent(source)}`;
  }
}

function showCharts() {
  for (const draw of [drawExample, drawInTime, drawInFrequency]) draw(design, units());
}

// Leaves the control that is being edited as the user has it.
function show(edited) {
  showFields(edited);
  showSlider(edited);
  showCode();
  showCharts();
}

FIELDS.forEach(addField);
RESULTS.forEach(addResult);
slider.addEventListener("input", readSlider);
window.addEventListener("resize", showCharts);
show(null);
