// The table: sorting, searching and paging. Only the rows in view are in the document.
{
  const { columns, pageRows, unit } = data.table;
  const flagged = new Set(data.table.flagged);
  const everyRow = Array.from(columns[0].codes.keys());
  const headers = [...byId("results").tHead.rows[0].cells];
  const body = byId("results").tBodies[0];
  const searched = columns.filter((column) => column.is_text).map((column) => [column.codes, column.labels.map(folded)]);
  const MOST_PRINTED = 500;
  let sorted, matching, start = 0;

  const tableRow = (row) => {
    const line = element("tr", "", flagged.has(row) ? "flagged" : "");
    for (const column of columns) line.append(element("td", cellText(column, row), column.is_text ? "text" : column.key));
    if (data.maps) {
      const link = element("button", line.firstChild.textContent);
      link.title = "Show on the maps";
      link.onclick = () => document.dispatchEvent(new CustomEvent("showrow", { detail: row }));
      line.firstChild.replaceChildren(link);
    }
    return line;
  };

  const draw = (from = start, size = pageRows) => {
    const rows = matching.slice(from, from + size);
    body.replaceChildren(...rows.map(tableRow));
    const count = (n) => n.toLocaleString("en");
    const part = rows.length < matching.length ? `${count(from + 1)} to ${count(from + rows.length)} of ` : "";
    const whole = matching.length < everyRow.length ? `, chosen from ${count(everyRow.length)}` : "";
    byId("showing").textContent = `${part}${count(matching.length)} ${unit}${matching.length === 1 ? "" : "s"}${whole}`;
    byId("pager").hidden = matching.length <= pageRows;
    byId("previous").disabled = from === 0;
    byId("next").disabled = from + size >= matching.length;
  };

  const turnTo = (row) => {
    start = row;
    draw();
    body.closest(".scroll").scrollTop = 0;
  };

  const filter = () => {
    matching = byId("only-flagged").checked ? sorted.filter((row) => flagged.has(row)) : sorted;
    for (const word of folded(byId("search").value).split(/\s+/).filter(Boolean)) {
      const hits = searched.map(([codes, labels]) => [codes, labels.map((label) => label.includes(word))]);
      matching = matching.filter((row) => hits.some(([codes, hit]) => hit[codes[row]]));
    }
    turnTo(0);
  };

  const sort = (index, descending) => {
    const { codes, labels, n_values: nValues } = columns[index];
    const groups = labels.map(() => []);
    for (const row of sorted ?? everyRow) {
      groups[descending && codes[row] < nValues ? nValues - 1 - codes[row] : codes[row]].push(row);
    }
    sorted = groups.flat();
    for (const header of headers) header.removeAttribute("aria-sort");
    headers[index].setAttribute("aria-sort", descending ? "descending" : "ascending");
    filter();
  };

  headers.forEach((header, index) => {
    header.onclick = () => {
      const now = header.getAttribute("aria-sort");
      sort(index, now ? now === "ascending" : !columns[index].is_text);
    };
  });
  byId("search").oninput = byId("only-flagged").onchange = filter;
  byId("previous").onclick = () => turnTo(start - pageRows);
  byId("next").onclick = () => turnTo(start + pageRows);
  addEventListener("beforeprint", () => matching.length <= MOST_PRINTED && draw(0, MOST_PRINTED));
  addEventListener("afterprint", () => draw());
  sort(columns.findIndex((column) => column.key === "mean"), true);
}
