// The call, the command and the downloads.

function showCode(design, refusedNames) {
  const { name, amount, duration, sampleRate, rate, tauInTicks, numbers } = design;
  const given = (value, hertz = sampleRate) => [[name, value], ["sample_rate", hertz]].filter(([, one]) => one !== null);
  const keywords = (...values) => given(...values).map((pair) => pair.join("=")).join(", ");
  const quote = SAMPLE ? "'" : '"';
  const call = keywords(duration ? quote + duration + quote : amount);
  const flags = given(duration ?? amount).map(([option, value]) => `--${option.replace("_", "-")} ${value}`);
  byId("call").textContent = SAMPLE ? `${SAMPLE.call}${call})` : `spfilter.lowpass(values, ${call})`;
  const start = SAMPLE?.command ?? ["spfilter smooth readings.csv", "--value temp"];
  // The spans keep a narrow screen from breaking a flag at its hyphens.
  const spans = [...start, ...flags].map((textContent) =>
    Object.assign(document.createElement("span"), { textContent }),
  );
  byId("command").replaceChildren(...spans.flatMap((span) => [" ", span]).slice(1));
  const fixed = tauInTicks ? keywords(amount, rate) : keywords(amount);
  setText("download-what", tauInTicks ? `a fixed step of ${timeText(1 / rate, design, 3)}` : "the same filter");
  for (const [language, template] of Object.entries(SETUP.templates)) {
    const source = template.replaceAll("$alpha", numbers.alpha).replaceAll("$keywords", fixed);
    // For text/plain, some browsers would add ".txt" to the name.
    byId(`download-${language}`).href = `data:application/octet-stream,${encodeURIComponent(source)}`;
  }
  // On a phone, the field's own message is screens away.
  byId("code-notice").textContent = refusedNames.length
    ? `What you typed in ${refusedNames.join(" and ")} is not used. This code is for ${call}.`
    : "";
  for (const status of document.querySelectorAll(".code small")) status.textContent = "";
}

async function copyCode(id) {
  const status = byId(`${id}-status`);
  try {
    await navigator.clipboard.writeText(byId(id).textContent);
    status.textContent = "Copied.";
  } catch {
    // A page that is served over plain HTTP has no clipboard.
    getSelection().selectAllChildren(byId(id));
    status.textContent = "Selected. Copy it with Ctrl+C or \u2318C.";
  }
}
