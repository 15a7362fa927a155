// The shared and specific maps, and the picked area's share of each.
{
  const { diseases, columns, paintings } = data.parts;
  const cellOf = (part, area) => part * atlas.ids.length + area;
  const title = (part) => diseases[part] === null ? "Shared" : `Specific to ${atlas.diseases[diseases[part]]}`;

  atlas.tips.parts = (area, { dataset: { part } }) => [element("div", title(part)), ...rowFacts(columns, cellOf(part, area), data.atlas.cautions[0])];
  atlas.on("choice", () => {
    for (const figure of atlas.all("#parts figure")) {
      atlas.paint(figure, 0, (key, area) => letterOf(paintings[key], cellOf(figure.dataset.part, area)));
    }
  });
  byId("area-parts").hidden = false;
  atlas.on("pick", () => byId("area-parts").tBodies[0].replaceChildren(...diseases.map((_, part) => {
    const text = (key) => cellText(columns[key], cellOf(part, atlas.area));
    const row = element("tr"), estimate = element("td", text("mean"));
    estimate.append(element("small", `${text("lower")} to ${text("upper")}`));
    row.append(Object.assign(element("th", title(part), "text"), { scope: "row" }), estimate, element("td", text("p_exceed")));
    return row;
  })));
}
