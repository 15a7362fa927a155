// An area's trend: large for the chosen area, and small beside the pointer.
{
  const { names, order, seriesOfRow, periodOfRow, first } = data.trends;
  const columns = Object.fromEntries(data.table.columns.map((column) => [column.key, column]));
  const chooser = byId("series"), large = document.querySelector("#trend-area .trend");
  const rowsOf = names.map(() => []);
  seriesOfRow.forEach((series, row) => rowsOf[series].push(row));
  let pointed = -1;

  const draw = (chart, series) => {
    const rows = rowsOf[series].sort((one, other) => periodOfRow[one] - periodOfRow[other]);
    return drawTrend(chart, columns, rows, (row) => periodOfRow[row], data.trends);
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
