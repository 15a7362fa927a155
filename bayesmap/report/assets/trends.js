// An area's trend: large for the chosen area, and small beside the pointer.
{
  const { names, order, seriesOfRow, periodOfRow, periods, first, tops } = data.trends;
  const columns = Object.fromEntries(data.table.columns.map((column) => [column.key, column]));
  const chooser = byId("series"), large = document.querySelector("#trend-area .trend");
  const rowsOf = names.map(() => []);
  seriesOfRow.forEach((series, row) => rowsOf[series].push(row));
  let pointed = -1;

  const value = (key, row) => {
    const text = cellText(columns[key], row);
    return text.startsWith("<") ? 0 : Number(text.replaceAll(",", ""));
  };

  const draw = (chart, series) => {
    const rows = rowsOf[series].sort((one, other) => periodOfRow[one] - periodOfRow[other]);
    const highest = rows.reduce((most, row) => Math.max(most, value("upper", row), value("smr", row) || 0), 1);
    const power = 10 ** Math.floor(Math.log10(highest));
    const top = power * tops.find((step) => step * power >= highest);
    const spot = (key, row, shift = 0.5) => `${periodOfRow[row] + shift} ${(100 - 100 * Math.min(value(key, row) / top, 1)).toFixed(1)}`;
    const points = (key, run) => run.length > 1 ? run.map((row) => spot(key, row)) : [0.3, 0.7].map((shift) => spot(key, run[0], shift));
    const runs = [];
    rows.forEach((row, place) => {
      if (periodOfRow[row] - 1 !== periodOfRow[rows[place - 1]]) runs.push([]);
      runs.at(-1).push(row);
    });
    const paths = {
      band: runs.map((run) => `M${[...points("upper", run), ...points("lower", run).reverse()].join(" ")}z`),
      line: runs.map((run) => `M${points("mean", run).join(" ")}`),
      dots: rows.filter((row) => value("smr", row) >= 0).map((row) => `M${spot("smr", row)}h0`),
      one: [`M0 ${100 - 100 / top}h${periods}`],
    };
    for (const [part, pieces] of Object.entries(paths)) chart.querySelector(`.${part}`).setAttribute("d", pieces.join(""));
    chart.querySelectorAll(".levels span").forEach((label, place) => {
      label.textContent = Number((top * (1 - place / 2)).toPrecision(3));
    });
    return chart;
  };

  const choose = (series) => {
    chooser.value = series;
    draw(large, series);
  };

  for (const series of order) chooser.add(new Option(names[series], series));
  chooser.onchange = () => choose(chooser.value);
  document.addEventListener("showrow", ({ detail: row }) => choose(seriesOfRow[row]));
  document.addEventListener("click", (event) => event.target.closest(".map") && pointed >= 0 && choose(seriesOfRow[pointed]));
  document.addEventListener("pointrow", ({ detail: row }) => {
    pointed = row;
    if (row >= 0) byId("tip").querySelector("dl")?.after(draw(large.cloneNode(true), seriesOfRow[row]));
  });
  choose(first);
}
