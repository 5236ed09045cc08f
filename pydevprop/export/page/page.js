// The sliders, the buttons and the clock.
const SECONDS_FOR_A_CYCLE = 2; // on the screen
const SKIPPED_CYCLES = 20;
const byId = (id) => document.getElementById(id);
const copyOf = (template, parent) => byId(parent).appendChild(byId(template).content.firstElementChild.cloneNode(true));

const sliders = content.inputs.map((input, i) => {
  const label = copyOf("slider", "sliders");
  const slider = label.querySelector("input");
  const step = 10 ** Math.floor(Math.log10((tables.high[i] - tables.low[i]) / 100));
  label.querySelector(".name").textContent = labelOf(input);
  Object.assign(slider, { min: tables.low[i], max: tables.high[i], step: "any", value: tables.resting[i] });
  const show = () => (label.querySelector("output").value = shortly(slider.valueAsNumber, 6));
  slider.oninput = () => {
    slider.value = Math.round(slider.valueAsNumber / step) * step;
    show();
  };
  show();
  return slider;
});
const scaledInputs = () => sliders.map((slider, i) => (2 * (slider.valueAsNumber - tables.low[i])) / (tables.high[i] - tables.low[i]) - 1);
const plots = content.plotted.map((name) => new Plot(copyOf("plot", "plots"), name));
const picture = content.picture && new Picture(content.picture, byId("field"));

let run, history, objection, lastFrame;
let lag = 0; // substeps by which the screen is behind the run, so that it moves smoothly between two
let isPaused = matchMedia("(prefers-reduced-motion: reduce)").matches;

function note() {
  objection = objectionTo(run);
  history.unshift({ columns: run.columns, variables: [1, ...run.inputs, ...run.change, ...run.modes[0]], isTrusted: !objection });
  history.length = Math.min(history.length, PLOTTED_SUBSTEPS + 1);
}

function restart() {
  run = new Run(scaledInputs());
  history = [];
  lag = 0;
  note();
}

// An input follows its slider by a whole range in a cycle at most. A jump would give a spike in the forces.
function advance(substeps) {
  const most = 2 / N.CYCLE;
  for (let n = 0; n < substeps; n++) {
    run.step(scaledInputs().map((wanted, i) => Math.max(run.inputs[i] - most, Math.min(run.inputs[i] + most, wanted))));
    note();
  }
}

function drawPicture() {
  const field = byId("shown").selectedIndex;
  const [now, before = now] = history.map(({ variables }) => variables);
  picture.draw(field, now.map((value, v) => value + lag * (before[v] - value)));
  picture.drawPalette(field, byId("palette"));
  [byId("least").textContent, byId("most").textContent] = picture.ranges[field].map((value) => shortly(value, 2));
  const { where, stretch } = content.picture;
  const isSharp = !objection && pointsNear(run.inputs).every((p) => content.sharp_at[p]);
  const notes = [where && `It shows ${where}.`, stretch > 1 && `It is drawn ${stretch} times too high.`, !isSharp && "The picture is only a sketch here."];
  byId("caption").textContent = notes.filter(Boolean).join(" ");
}

function draw() {
  const percent = shortly(100 * content.tolerance);
  const verdict = objection ? `Not trusted: ${objection}` : `Trusted: mean values are expected within ${percent} % of the CFD.`;
  if (byId("verdict").textContent !== verdict) byId("verdict").textContent = verdict;
  byId("verdict").classList.toggle("doubted", Boolean(objection));
  byId("pause").textContent = isPaused ? "Play" : "Pause";
  byId("time").value = (run.done * N.SUBSTEP).toFixed(Math.max(0, 1 - Math.floor(Math.log10(N.SUBSTEP))));
  plots.forEach((plot) => plot.draw(history, lag));
  if (picture) drawPicture();
}

function frame(milliseconds) {
  const seconds = Math.min((milliseconds - (lastFrame ?? milliseconds)) / 1000, 0.1);
  lastFrame = milliseconds;
  if (!isPaused) {
    lag -= (seconds * N.CYCLE) / SECONDS_FOR_A_CYCLE;
    const due = Math.max(0, Math.ceil(-lag));
    advance(due);
    lag += due;
    draw();
  }
  requestAnimationFrame(frame);
}

const actions = { pause: () => (isPaused = !isPaused), skip: () => advance(SKIPPED_CYCLES * N.CYCLE), restart };
for (const [id, action] of Object.entries(actions))
  byId(id).onclick = () => {
    action();
    draw();
  };
document.onchange = window.onresize = draw;
if (picture) {
  const [width, height] = content.picture.size;
  byId("mask").src = `data:image/png;base64,${content.picture.mask}`;
  byId("field").parentElement.style.maxWidth = `${(60 * width) / height}vh`;
  byId("flow").hidden = false;
}
restart();
draw();
requestAnimationFrame(frame);
