// The report's maps, which show one layer at a time.
{
  const { paths, areaOfRow, layerOfRow, paintings } = data.maps;
  const root = document.querySelector(".atlas"), chooser = byId("layer");
  const columns = Object.fromEntries(data.table.columns.map((column) => [column.key, column]));
  const rowOfArea = new Int32Array(paths.length);
  const anyRow = (area) => rowOfArea[area] < 0 ? areaOfRow.indexOf(area) : rowOfArea[area];

  const findRows = () => {
    const layer = chooser?.selectedIndex;
    rowOfArea.fill(-1);
    layerOfRow.forEach((own, row) => {
      if (own === layer || own < 0) rowOfArea[areaOfRow[row]] = row;
    });
  };

  const paint = () => {
    findRows();
    for (const group of root.querySelectorAll("[data-painting]")) {
      const painting = paintings[group.dataset.painting];
      paintAreas(group, paths, (area) => rowOfArea[area] < 0 ? painting.default : letterOf(painting, rowOfArea[area]));
    }
  };

  const describe = (area) => {
    const name = element("strong", cellText(columns.name, anyRow(area)));
    if (chooser) name.append(` (${chooser.value})`);
    if (rowOfArea[area] < 0) return [name, element("span", "No row in the data")];
    return [name, ...rowFacts(columns, rowOfArea[area], data.table.caution)];
  };

  const onPoint = (area) => document.dispatchEvent(new CustomEvent("pointrow", { detail: area < 0 ? -1 : anyRow(area) }));
  const viewer = viewMaps(root, data.maps, { describe, onPoint });

  document.addEventListener("showrow", ({ detail: row }) => {
    if (layerOfRow[row] >= 0 && layerOfRow[row] !== chooser.selectedIndex) {
      chooser.selectedIndex = layerOfRow[row];
      paint();
    }
    viewer.show(areaOfRow[row], byId("map-mean").querySelector(".map"));
  });
  if (chooser) {
    chooser.disabled = false;
    chooser.onchange = () => {
      paint();
      viewer.refresh();
    };
  }
  findRows();
}
