// One area over all the diseases, and the search for an area.
{
  const { first, neighbours, threshold, colours, breaks, isRatio, periodOfLayer, stratumOfLayer } = data.profile;
  const { columns, names, ids } = atlas;
  const text = (key, cell) => cellText(columns[key], cell), value = (key, cell) => cellValue(columns[key], cell);
  const ENDS = [1.25, 1.5, 2, 3, 4, 10, 25, 100], MOST_FOUND = 8;

  const stacked = (main, ...notes) => {
    const made = element("td", main);
    made.append(...notes.filter(Boolean).map((note) => element("small", note)));
    return made;
  };

  // The threshold is in the middle, and the round ends hold every interval.
  const axisOf = (cells) => {
    const away = (level) => isRatio ? Math.log(level / threshold) : level - threshold;
    const most = Math.max(0, ...cells.flatMap((cell) => ["lower", "upper"].map((key) => Math.abs(away(value(key, cell))))));
    const power = 10 ** Math.floor(Math.log10(most || 1));
    const reach = isRatio ? Math.log(ENDS.find((end) => Math.log(end) >= most) ?? ENDS.at(-1)) : power * Math.ceil(most / power || 1);
    const ends = [-reach, 0, reach].map((step) => isRatio ? threshold * Math.exp(step) : threshold + step);
    return {
      labels: ends.map((end) => Number(end.toPrecision(isRatio && end < 1 ? 2 : 4))),
      place: (level) => `${50 + 45 * Math.max(-1.1, Math.min(1.1, away(level) / reach))}%`,
    };
  };

  const interval = (cell, { place }) => {
    const made = element("td", "", "forest"), chart = byId("interval").content.firstElementChild.cloneNode(true);
    const [, line, dot] = chart.children, mean = value("mean", cell);
    line.setAttribute("x1", place(value("lower", cell)));
    line.setAttribute("x2", place(value("upper", cell)));
    dot.setAttribute("cx", place(mean));
    dot.setAttribute("fill", colours[breaks.filter((each) => each <= mean).length]);
    made.setAttribute("aria-hidden", "true");
    made.append(chart);
    return made;
  };

  const diseaseRow = (cell, disease, axis) => {
    const row = element("tr", "", atlas.isFlagged(cell) ? "flagged" : ""), name = atlas.named(disease, "th");
    Object.assign(name, { scope: "row", className: "text" });
    row.append(name);
    if (!atlas.has(cell)) {
      row.append(Object.assign(element("td", "No row in the data", "text"), { colSpan: 4 }));
      return row;
    }
    const known = (key, before, after = "") => atlas.has(cell, key) && before + text(key, cell) + after;
    const rate = known("rate", "", " per 100,000"), count = stacked(text("observed", cell), isRatio && known("expected", ""));
    if (rate) name.append(element("small", rate));
    count.className = atlas.has(cell, "observed") ? "" : "unseen";
    const estimate = stacked(text("mean", cell), `${text("lower", cell)} to ${text("upper", cell)}`);
    row.append(interval(cell, axis), estimate, element("td", text("p_exceed", cell), "p_exceed"), count);
    return row;
  };

  const drawTrends = () => atlas.all("#area-trends figure").forEach((figure, disease) => {
    const layers = [...periodOfLayer.keys()].filter((layer) => stratumOfLayer[layer] === stratumOfLayer[atlas.layer]);
    const periods = new Map(layers.map((layer) => [atlas.cell(disease, atlas.area, layer), periodOfLayer[layer]]));
    const cells = [...periods.keys()].filter((cell) => atlas.has(cell));
    figure.hidden = !atlas.chosen.includes(disease) || !cells.length;
    if (!figure.hidden) drawTrend(figure, columns, cells, (cell) => periods.get(cell), data.profile);
  });

  const draw = () => {
    const { area } = atlas, cells = atlas.diseases.map((_, disease) => atlas.cell(disease, area));
    const axis = axisOf(cells.filter((cell) => atlas.has(cell)));
    const name = names[area] === ids[area] ? names[area].replace(/^\d+$/, "Area $&") : `${names[area]} (${ids[area]})`;
    byId("area-name").textContent = name + atlas.when();
    byId("area-table").querySelector(".ends").replaceChildren(...axis.labels.map((label) => element("span", label)));
    byId("area-table").tBodies[0].replaceChildren(...cells.map((cell, disease) => diseaseRow(cell, disease, axis)));
    byId("neighbours").replaceChildren(...neighbours[area].length ? ["Neighbours:", ...neighbours[area].map(atlas.link)] : []);
    drawTrends();
  };

  // A whole name or id comes first, then a name that starts so, then any that holds the words.
  const searched = names.map((name, area) => [folded(name), folded(ids[area])]);
  const search = () => {
    const typed = folded(byId("search").value).trim(), words = typed.split(/\s+/);
    const rank = (area) => searched[area].includes(typed) ? 0 : searched[area][0].startsWith(typed) ? 1 : 2;
    const holds = (area) => words.every((word) => searched[area].some((own) => own.includes(word)));
    const found = typed ? [...names.keys()].filter(holds).sort((one, other) => rank(one) - rank(other)) : [];
    const links = found.slice(0, MOST_FOUND).map((area) => {
      const link = atlas.link(area);
      if (found.some((other) => other !== area && names[other] === names[area])) link.append(` (${ids[area]})`);
      return link;
    });
    const rest = found.length > MOST_FOUND ? `and ${(found.length - MOST_FOUND).toLocaleString("en")} more` : "";
    byId("found").replaceChildren(...links, typed && !found.length ? "No area has that name or id." : rest);
  };

  byId("search").oninput = search;
  byId("search").addEventListener("keydown", ({ key }) => key === "Enter" && byId("found").querySelector("button")?.click());
  atlas.pick(first);
  atlas.on("pick", draw);
  atlas.on("choice", draw);
}
