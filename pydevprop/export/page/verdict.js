// Whether a run is trusted so far. It follows pydevprop's rom/evidence.py and rom/peers.py.
// The signals are each wall's drag and lift, the readings of sources, each wall's peak shear, and the pressure drop.
const FIRST_READING = 2 * N.WALLS;
const FIRST_PEAK = FIRST_READING + N.READINGS;

// As many of the nearest held-out points as would enclose the inputs.
function pointsNear(inputs) {
  const distances = range(N.POINTS).map((p) => Math.hypot(...inputs.map((value, i) => value - tables.points[p * N.INPUTS + i])));
  return range(N.POINTS).sort((a, b) => distances[a] - distances[b]).slice(0, N.INPUTS + 1);
}

function hannMean(values) {
  const count = values.length + 1;
  return sum(values.map((value, n) => (value * 2 * Math.sin((Math.PI * (n + 1)) / count) ** 2) / count));
}

// How far the nearer peer is from the main model in some signals, each over its size.
function ofNearerPeer([main, ...peers], places, sizeAt) {
  return Math.min(...peers.map((peer) => Math.max(0, ...places.map((s) => Math.abs(peer[s] - main[s]) / (sizeAt(s) + 1e-30)))));
}

// A small wall's drag and lift are held to a share of the largest wall's.
function orShareOfLargest(sizes) {
  const largest = [0, 1].map((part) => Math.max(...range(N.WALLS).map((w) => sizes[2 * w + part] * tables.areas[w])));
  return sizes.map((size, s) => Math.max(size, (N.SMALL_WALL * largest[s % 2]) / tables.areas[s >> 1]));
}

function peersAgree({ signals, done }) {
  if (N.MODELS === 1) return true;
  const ofEach = (find) => range(N.MODELS).map((m) => range(N.SIGNALS).map((s) => find(m, s)));
  const mean = ofEach((m, s) => hannMean(signals.map((row) => row[m][s])));
  const rms = ofEach((m, s) => Math.sqrt(hannMean(signals.map((row) => (row[m][s] - mean[m][s]) ** 2))));
  const sizeOf = (places) => Math.max(...[mean, rms].map(([main]) => Math.hypot(...places.map((s) => main[s]))));
  const loads = range(FIRST_READING);
  const wallOf = (s) => [s & ~1, s | 1];
  const sizes = orShareOfLargest(loads.map((s) => sizeOf(wallOf(s))));
  const swings = orShareOfLargest(loads.map((s) => rms[0][s])).map((swing, s) => Math.max(swing, N.QUIET * sizes[s]));
  const ofReadings = range(N.READING_GROUPS).map((group) => {
    const places = range(N.READINGS).filter((r) => tables.group_of_reading[r] === group).map((r) => FIRST_READING + r);
    return ofNearerPeer(mean, places, () => Math.max(sizeOf(places), tables.least_readings[group]));
  });
  const drop = N.SIGNALS - 1;
  const crests = ofEach((m, s) => mean[m][s] + Math.SQRT2 * rms[m][s]).map((each) => [Math.max(0, ...each.slice(FIRST_PEAK, drop))]);
  const historyError = (m, s) => {
    const square = sum(signals.map((row) => sum(wallOf(s).map((part) => (row[m][part] - row[0][part]) ** 2))));
    return Math.sqrt(square / done) / (Math.hypot(...wallOf(s).map((part) => swings[part])) + 1e-30);
  };
  const hasCycle = done >= N.CYCLE;
  const errors = [
    Math.max(ofNearerPeer(mean, loads, (s) => sizes[s]), ...ofReadings),
    hasCycle ? ofNearerPeer(rms, loads, (s) => swings[s]) : 0,
    ofNearerPeer(crests, [0], () => crests[0][0]),
    ofNearerPeer(mean, [drop], () => Math.max(sizeOf([drop]), N.QUIET)),
    hasCycle && done <= N.HISTORY ? Math.max(...range(N.MODELS).flatMap((m) => loads.map((s) => historyError(m, s)))) : 0,
  ];
  return errors.every((error, measure) => error <= tables.peer_bounds[measure]);
}

// Why it is not trusted; nothing if it is.
function objectionTo(run) {
  const { always, varying, points } = content.objections;
  const poor = pointsNear(run.inputs).find((p) => !tables.point_holds[p]);
  if (!N.ALWAYS_HOLDS) return always;
  if (!(run.novelty <= N.MOST_NOVELTY)) return "the flow is far from all that the model was trained on. Move the sliders gently, or restart.";
  if (poor !== undefined) return points[poor];
  if (!run.hasVaried) return "";
  if (!N.VARYING_HOLDS) return `${varying} Restart, to see the flow at these inputs alone.`;
  return peersAgree(run) ? "" : "two models that were trained on halves of the runs disagree with this one. Wait, or restart.";
}
