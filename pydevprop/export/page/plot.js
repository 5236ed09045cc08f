// One output's latest cycles. What was not trusted has a red ground.
const PLOTTED_SUBSTEPS = 8 * N.CYCLE;
const shortly = (value, digits = 4) => String(Number(value.toPrecision(digits)));
const labelOf = ({ name, unit }) => (unit ? `${name} [${unit}]` : name);

class Plot {
  constructor(element, name) {
    this.element = element;
    this.canvas = element.querySelector("canvas");
    this.select = element.querySelector("select");
    for (const output of content.outputs) this.select.add(new Option(labelOf(output), output.row, false, output.name === name));
  }

  // `history` has the latest substep first, and the plot's right edge is `lag` substeps before that.
  draw(history, lag) {
    const values = history.map(({ columns }) => outputOf(columns, Number(this.select.value)));
    this.element.querySelector(".now").value = values[0].toPrecision(5);
    this.element.querySelector(".mean").value = hannMean(values.slice(0, N.WINDOW)).toPrecision(5);
    const { canvas } = this;
    const width = canvas.clientWidth, height = canvas.clientHeight;
    [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
    const pen = canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    const least = Math.min(...values), most = Math.max(...values), middle = (least + most) / 2;
    const span = Math.max(1.1 * (most - least), 0.02 * Math.abs(middle), 1e-12); // so rounding does not fill the plot
    const ticks = [-0.45, 0, 0.45].map((share) => middle + share * span);
    const labels = ticks.map((value) => (Math.abs(value) < 1e-3 * span ? "0" : shortly(value, Math.abs(middle) > span ? 4 : 2)));
    pen.font = "12px system-ui, sans-serif";
    const left = Math.max(64, ...labels.map((label) => Math.ceil(pen.measureText(label).width) + 5));
    const top = 8, bottom = height - 20;
    const xOf = (back) => width - ((width - left) * (back - lag)) / (PLOTTED_SUBSTEPS - 1);
    const yOf = (value) => (top + bottom) / 2 - ((bottom - top) * (value - middle)) / span;

    pen.fillStyle = "#fdd";
    history.forEach(({ isTrusted }, back) => isTrusted || pen.fillRect(xOf(back + 1), top, xOf(0) - xOf(1) + 1, bottom - top));
    pen.beginPath();
    values.forEach((value, back) => pen.lineTo(xOf(back), yOf(value)));
    Object.assign(pen, { strokeStyle: "#0b5cad", lineWidth: 2, lineJoin: "round" });
    pen.stroke();
    pen.clearRect(0, 0, left, height);
    Object.assign(pen, { strokeStyle: "#999", lineWidth: 1, fillStyle: "#444", textAlign: "right", textBaseline: "middle" });
    pen.strokeRect(left + 0.5, top + 0.5, width - left - 1, bottom - top);
    ticks.forEach((value, index) => pen.fillText(labels[index], left - 4, yOf(value)));
    pen.fillText(`the last ${shortly(PLOTTED_SUBSTEPS * N.SUBSTEP, 3)} s`, width, height - 8);
  }
}
