// A run of the reduced model and of its peers. pydevprop's export/tables.py explains the tables.
const content = JSON.parse(document.getElementById("content").textContent);

function decoded(arrays) {
  const kinds = { int8: Int8Array, uint8: Uint8Array, uint16: Uint16Array, int32: Int32Array, float32: Float32Array, float64: Float64Array };
  const entries = Object.entries(arrays).map(([name, [kind, text]]) => {
    const characters = atob(text);
    const bytes = new Uint8Array(characters.length).map((_, i) => characters.charCodeAt(i));
    return [name, new kinds[kind](bytes.buffer)];
  });
  return Object.fromEntries(entries);
}

const N = content.numbers;
const tables = decoded(content.arrays);
const FIRST_MODE = N.SIGNALS;
const FIRST_SKETCH = FIRST_MODE + N.MODES;
const FIRST_COLUMN = FIRST_SKETCH + N.SKETCH;
const sum = (values) => values.reduce((total, value) => total + value, 0);
const range = (count) => Array.from({ length: count }, (_, i) => i);

// Inputs are scaled, so that each runs from -1 to 1. They go straight from `start` to `end`.
function findRow(model, modes, start, end) {
  const z = [1, ...start, ...end.map((value, i) => value - start[i]), ...start.map(() => 0), ...modes];
  const { factors, first_term, first_tile, tile_term, tiles } = tables;
  const terms = new Float64Array(first_term[model + 1] - first_term[model]);
  for (let k = 0, at = 3 * first_term[model]; k < terms.length; k++, at += 3)
    terms[k] = z[factors[at]] * z[factors[at + 1]] * z[factors[at + 2]];
  const row = new Float64Array(N.GROUPS * N.GROUP);
  const width = N.GROUP;
  for (let group = 0; group < N.GROUPS; group++) {
    const place = model * N.GROUPS + group;
    for (let tile = first_tile[place]; tile < first_tile[place + 1]; tile++) {
      const term = terms[tile_term[tile]];
      for (let j = 0; j < width; j++) row[group * width + j] += term * tiles[tile * width + j];
    }
  }
  return row;
}

function moved(model, modes, row) {
  return modes.map((value, j) => {
    const limit = tables.limits[model * N.MODES + j];
    return Math.max(-limit, Math.min(limit, value + row[FIRST_MODE + j]));
  });
}

const columnsOf = (row) => row.slice(FIRST_COLUMN, FIRST_COLUMN + N.COLUMNS);
const outputOf = (columns, output) => sum(columns.map((value, j) => value * tables.output_matrix[output * N.COLUMNS + j]));

class Run {
  // The recorded state, just after a jump to the inputs. Its outputs follow from the next three.
  constructor(inputs) {
    const first = range(N.MODES).map((j) => sum([1, ...inputs].map((value, i) => value * tables.start[i * N.MODES + j])));
    this.modes = range(N.MODELS).map((model) => first.map((value, j) => (tables.limits[model * N.MODES + j] ? value : 0)));
    this.inputs = inputs;
    this.change = inputs.map(() => 0);
    this.done = 0;
    this.hasVaried = false;
    this.novelty = N.FIRST_NOVELTY;
    this.signals = []; // of each model in the latest substeps, the latest first
    this.columns = new Float64Array(N.COLUMNS);
    let ahead = first;
    for (const weight of [3, -3, 1]) {
      const row = findRow(0, ahead, inputs, inputs);
      ahead = moved(0, ahead, row);
      columnsOf(row).forEach((value, j) => (this.columns[j] += weight * value));
    }
  }

  // The inputs ramp to these over one substep.
  step(inputs) {
    const rows = this.modes.map((modes, model) => findRow(model, modes, this.inputs, inputs));
    this.modes = rows.map((row, model) => moved(model, this.modes[model], row));
    this.columns = columnsOf(rows[0]);
    const leverage = sum(rows[0].slice(FIRST_SKETCH, FIRST_COLUMN).map((value) => value * value)) + 1e-30;
    this.novelty += (Math.log(leverage) - this.novelty) / N.NOVELTY_MEMORY;
    this.signals.unshift(rows.map((row) => range(N.SIGNALS).map((s) => row[s] + tables.signal_offsets[s])));
    this.signals.length = Math.min(this.signals.length, N.WINDOW);
    this.change = inputs.map((value, i) => value - this.inputs[i]);
    this.hasVaried ||= this.change.some(Boolean);
    this.inputs = inputs;
    this.done++;
  }
}
