// Draws one area's rows, which are in the order of their periods, into a chart of trend.html.
function drawTrend(chart, columns, rows, periodOf, { periods, tops, centre, isRatio }) {
  const raw = isRatio ? "smr" : "observed", value = (key, row) => cellValue(columns[key], row);

  // Round ends that hold the figures and the overall level. An axis of ratios starts at zero.
  const axis = (rows) => {
    const shown = rows.flatMap((row) => ["lower", "upper", raw].map((key) => value(key, row))).filter(Number.isFinite);
    const [lowest, highest] = [Math.min, Math.max].map((pick) => shown.reduce((one, other) => pick(one, other), centre));
    const power = 10 ** Math.floor(Math.log10(isRatio ? highest : (highest - lowest) / 2 || 1));
    if (isRatio) return [0, power * tops.find((step) => step * power >= highest)];
    return [power * Math.floor(lowest / power), power * Math.ceil(highest / power)];
  };

  const [bottom, top] = axis(rows);
  const height = (level) => 100 - 100 * Math.min((level - bottom) / (top - bottom), 1);
  const spot = (key, row, shift = 0.5) => `${periodOf(row) + shift} ${height(value(key, row)).toFixed(1)}`;
  const points = (key, run) => run.length > 1 ? run.map((row) => spot(key, row)) : [0.3, 0.7].map((shift) => spot(key, run[0], shift));
  const runs = [];
  rows.forEach((row, place) => {
    if (periodOf(row) - 1 !== periodOf(rows[place - 1])) runs.push([]);
    runs.at(-1).push(row);
  });
  const paths = {
    band: runs.map((run) => `M${[...points("upper", run), ...points("lower", run).reverse()].join(" ")}z`),
    line: runs.map((run) => `M${points("mean", run).join(" ")}`),
    dots: rows.filter((row) => Number.isFinite(value(raw, row))).map((row) => `M${spot(raw, row)}h0`),
    one: [`M0 ${height(centre)}h${periods}`],
  };
  for (const [part, pieces] of Object.entries(paths)) chart.querySelector(`.${part}`).setAttribute("d", pieces.join(""));
  chart.querySelectorAll(".levels span").forEach((label, place) => {
    label.textContent = Number((top - (top - bottom) * place / 2).toPrecision(10));
  });
  return chart;
}
