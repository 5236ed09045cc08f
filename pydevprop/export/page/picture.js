// The flow on one plane: its values at some points, from the model's state, spread over their triangles.
const SPEED = 2; // the fields are vorticity, pressure and speed; the velocity has a part for each direction

class Picture {
  constructor(given, canvas) {
    const arrays = decoded(given.arrays);
    [canvas.width, canvas.height] = given.size;
    this.context = canvas.getContext("2d");
    this.image = this.context.createImageData(...given.size);
    this.ranges = given.ranges;
    this.points = arrays.pixels.length / 2;
    this.palettes = new Uint32Array(arrays.palettes.buffer);
    // A stored byte is the root of a value's size, with its sign.
    this.modes = Float32Array.from(arrays.modes, (root, i) => root * Math.abs(root) * arrays.scales[Math.floor(i / this.points)]);
    this.variables = given.variables;
    this.parts = arrays.scales.length / this.variables;
    this.cover(arrays.pixels, arrays.triangles, ...given.size);
  }

  // Finds each pixel's three points, and their weights. A pixel beyond all triangles takes those of one above or below.
  cover(pixels, triangles, width, height) {
    this.corners = new Uint16Array(3 * width * height);
    this.weights = new Float32Array(3 * width * height);
    for (let t = 0; t < triangles.length; t += 3) {
      const corners = triangles.subarray(t, t + 3);
      const [ax, bx, cx] = Array.from(corners, (p) => pixels[2 * p]);
      const [ay, by, cy] = Array.from(corners, (p) => pixels[2 * p + 1]);
      const area = (bx - ax) * (cy - ay) - (cx - ax) * (by - ay);
      for (let y = Math.max(0, Math.floor(Math.min(ay, by, cy))); y < Math.min(height, Math.max(ay, by, cy)); y++)
        for (let x = Math.max(0, Math.floor(Math.min(ax, bx, cx))); x < Math.min(width, Math.max(ax, bx, cx)); x++) {
          const b = ((x + 0.5 - ax) * (cy - ay) - (cx - ax) * (y + 0.5 - ay)) / area;
          const c = ((bx - ax) * (y + 0.5 - ay) - (x + 0.5 - ax) * (by - ay)) / area;
          if (!(Math.min(b, c, 1 - b - c) >= -1e-4)) continue;
          this.corners.set(corners, 3 * (y * width + x));
          this.weights.set([1 - b - c, b, c], 3 * (y * width + x));
        }
    }
    const isCovered = (p) => this.weights[3 * p] + this.weights[3 * p + 1] + this.weights[3 * p + 2] > 0;
    for (const offset of [-width, width]) {
      const order = offset < 0 ? range(width * height) : range(width * height).reverse();
      for (const p of order.slice(width).filter((each) => !isCovered(each)))
        for (const array of [this.corners, this.weights]) array.copyWithin(3 * p, 3 * (p + offset), 3 * (p + offset + 1));
    }
  }

  part(index, variables) {
    const { points, modes } = this;
    const values = new Float32Array(points);
    for (let v = 0; v < this.variables; v++) {
      const first = (index * this.variables + v) * points, amount = variables[v];
      for (let p = 0; p < points; p++) values[p] += amount * modes[first + p];
    }
    return values;
  }

  // `variables` are [1, inputs, their change in the last substep, modes].
  draw(field, variables) {
    let values = this.part(field, variables);
    if (field === SPEED)
      for (let index = SPEED + 1; index < this.parts; index++) {
        const other = this.part(index, variables);
        values = values.map((value, p) => Math.sqrt(value * value + other[p] * other[p]));
      }
    const [least, most] = this.ranges[field];
    const shades = values.map((value) => (256 * (value - least)) / (most - least || 1));
    const { corners, weights } = this;
    const palette = this.palettes.subarray(256 * field), colours = new Uint32Array(this.image.data.buffer);
    for (let p = 0, k = 0; p < colours.length; p++, k += 3) {
      const shade = weights[k] * shades[corners[k]] + weights[k + 1] * shades[corners[k + 1]] + weights[k + 2] * shades[corners[k + 2]];
      colours[p] = palette[Math.max(0, Math.min(255, shade)) | 0];
    }
    this.context.putImageData(this.image, 0, 0);
  }

  drawPalette(field, canvas) {
    const bytes = new Uint8ClampedArray(this.palettes.buffer, 1024 * field, 1024);
    canvas.getContext("2d").putImageData(new ImageData(bytes, 256), 0, 0);
  }
}
