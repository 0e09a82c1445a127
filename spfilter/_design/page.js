// Links the slider, the fields, the charts, the code and the address to one design.

const byId = (id) => document.getElementById(id);
const FIELDS = [...SAMPLING, ...SETUP.options];
const RESULTS = Object.keys(SETUP.meanings).filter((name) => !FIELDS.includes(name));
const MEANINGS = {
  ...SETUP.meanings,
  sample_rate: `leave empty to ${WITHOUT_RATE}`,
  sample_interval: "or the time between readings, like 10m",
};
// Browsers refuse to change the address many times a second.
const ADDRESS_DELAY_MS = 150;
const TIMES = Object.keys(SETUP.units.timed).filter((name) => SETUP.units.timed[name] === "s");
const START_SAMPLES = 10;
const slider = byId("slider");

// The last entry of each kind, whether or not it can be used.
let typed;
// The design that the user last finished typing. Refused text falls back to this, and so never leaves
// its own first keys in force: "6" is only a preview on the way to "60".
let accepted;
// The design on show.
let design;
let addressTimer;

function units() {
  return { ...SETUP.units[design.scale], sample_rate: "Hz", sample_interval: "s" };
}

// Calls `onFinish` before an edit that shows the text to have been complete: one that replaces a
// selection, is made somewhere else in the text, or starts to delete what was typed.
function watchTyping(input, onFinish) {
  let last = {};
  const deletes = ({ inputType }) => inputType?.startsWith("delete");
  input.addEventListener("beforeinput", (edit) => {
    const inPlace = input.selectionStart === last.caret && input.selectionEnd === last.caret;
    if (!inPlace || (deletes(edit) && !last.deleted)) onFinish();
  });
  input.addEventListener("input", (edit) => (last = { caret: input.selectionEnd, deleted: deletes(edit) }));
}

function addField(name) {
  const kind = SAMPLING.includes(name) ? "sampling" : "setting";
  const field = byId("field").content.firstElementChild.cloneNode(true);
  const input = field.querySelector("input");
  const [meaning, error] = field.querySelectorAll("small");
  field.querySelector("b").textContent = field.querySelector("label").htmlFor = input.id = name;
  meaning.textContent = MEANINGS[name];
  meaning.id = `${name}-meaning`;
  error.id = `${name}-error`;
  input.setAttribute("aria-describedby", `${meaning.id} ${error.id}`);
  input.placeholder = { cutoff: "infinite", cutoff_3db: "never reached" }[name] ?? "";
  const undo = () => enter(kind, accepted.entries[kind]);
  watchTyping(input, () => (accepted = design));
  input.addEventListener("input", () => enter(kind, { name, text: input.value }));
  input.addEventListener("keydown", ({ key }) => {
    if (key === "Enter") accepted = design;
    if (key === "Escape") undo();
  });
  input.addEventListener("blur", () => {
    accepted = design;
    if (typed.setting.name === name && input.value.trim() === "") undo();
  });
  byId(kind).append(field);
}

function addResult(name) {
  const row = `<dt><b>${name}</b> ${MEANINGS[name]}</dt><dd id="${name}"></dd>`;
  byId("results").insertAdjacentHTML("beforeend", row);
}

function numberText(name) {
  const value = design.numbers[name];
  if (!Number.isFinite(value)) return "";
  if (TIMES.includes(name) || name === "sample_interval") return timeEntry(value, design, 6);
  // What tells one long decay from another is the digits after its nines.
  return rounded(value, name === "decay" ? Math.min(16, 6 - Math.ceil(Math.log10(design.numbers.alpha))) : 6);
}

// Text such as "30 min" has a unit of its own.
function unitBeside(name, text) {
  return /\p{L}\s*$/u.test(text) ? "" : (units()[name] ?? "");
}

// A screen reader announces a live region again whenever it is written to.
function setText(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

function showFields(refusals) {
  const used = Object.values(design.entries);
  for (const name of FIELDS) {
    const input = byId(name);
    const named = (entry) => entry.name === name;
    const text = [...Object.values(typed), ...used].find(named)?.text ?? numberText(name);
    if (input.value !== text) input.value = text;
    input.setAttribute("aria-invalid", String(name in refusals));
    input.parentElement.classList.toggle("given", used.some(named) && text !== "" && !(name in refusals));
    input.parentElement.querySelector(".unit").textContent = unitBeside(name, text);
    setText(`${name}-error`, refusals[name] ?? "");
  }
  for (const name of RESULTS) byId(name).textContent = `${numberText(name)} ${unitBeside(name, numberText(name))}`;
  setText("notes", note(design));
}

function show({ bySlider = false } = {}) {
  const outcome = resolve(typed, accepted);
  design = outcome.design;
  showFields(outcome.refusals);
  if (!bySlider) placeSlider(slider, design);
  const words = `tau = ${timeText(design.numbers.tau, design, 3)}`;
  byId("slider-value").textContent = words;
  slider.setAttribute("aria-valuetext", words);
  showCode(design, Object.keys(outcome.refusals));
  for (const draw of [SAMPLE ? drawSample : drawExample, drawInTime, drawInFrequency]) draw(design);
}

function enter(kind, entry, how) {
  typed = { ...typed, [kind]: entry };
  show(how);
  setText("address-notice", "");
  clearTimeout(addressTimer);
  addressTimer = setTimeout(() => history.replaceState(null, "", toFragment(design)), ADDRESS_DELAY_MS);
}

function tauEntry(samples, time) {
  return { name: "tau", text: timeEntry(samples / time.rate, time, 3) };
}

function startingDesign() {
  const { setting, sampling } = SETUP.start;
  const entries = { setting: setting ?? tauEntry(START_SAMPLES, timing(readSampling(sampling))), sampling };
  // The library's weight is for the first key's usual gap.
  return attempt(entries, timing(readSampling(sampling)).column ? null : SETUP.alpha).design;
}

function changeKey() {
  if (timing(design.sampleRate).column) accepted = attempt(design.entries).design ?? design;
  show();
}

function readAddress() {
  clearTimeout(addressTimer);
  const found = location.hash ? fromFragment(location.hash) : {};
  setText("address-notice", found.reason ? `The setting in the address is not used. ${found.reason}` : "");
  accepted = found.design ?? startingDesign();
  typed = accepted.entries;
  show();
}

FIELDS.forEach(addField);
RESULTS.forEach(addResult);
watchSlider(slider, (samples) => {
  // A sample rate that was refused only for the old setting's sake now comes into force.
  const sampling = attempt({ ...typed, setting: { name: "alpha", text: "1" } }).design ?? design;
  enter("setting", tauEntry(samples, sampling), { bySlider: true });
  accepted = design;
});
for (const id of ["call", "command"]) byId(`copy-${id}`).addEventListener("click", () => copyCode(id));
if (SAMPLE) addSample({ onKey: changeKey, onZoom: () => drawSample(design) });
window.addEventListener("resize", () => document.querySelectorAll("figure svg").forEach(paint));
window.addEventListener("hashchange", readAddress);
readAddress();
