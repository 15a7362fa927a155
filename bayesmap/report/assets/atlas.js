// The atlas's menus and maps, and what its other scripts share. A cell is one disease in one layer and area.
const atlas = (() => {
  const { diseases, marks, cautions, ids, names, nLayers, columns, outlines, paintings } = data.atlas;
  const root = document.querySelector("main"), chooser = byId("layer");
  const all = (selector, within = root) => [...within.querySelectorAll(selector)];
  const ticked = (name) => new Set(all(`[name="${name}"]:checked`).map((box) => box.value));
  const flagged = new Set(data.atlas.flagged), listeners = { choice: [], pick: [] };
  let viewer;

  const state = {
    diseases, ids, names, columns, outlines, all,
    chosen: [...ticked("disease")].map(Number),
    layer: chooser?.selectedIndex ?? 0,
    area: -1,
    // By the id of a section, what the tip says of an area in one of its figures.
    tips: {},
    cell: (disease, area, layer = state.layer) => (disease * nLayers + layer) * ids.length + area,
    has: (cell, key = "mean") => columns[key]?.codes[cell] < columns[key]?.n_values,
    isFlagged: (cell) => flagged.has(cell),
    when: () => chooser ? `, ${chooser.value}` : "",
    // A listener is called at once too, to draw its part for the first time.
    on: (event, listener) => { listeners[event].push(listener); listener(); },

    named: (disease, tag) => {
      const made = element(tag, diseases[disease]);
      if (marks[disease]) made.append(" ", element("span", marks[disease], "mark"));
      return made;
    },

    // A map is painted only once it is shown, and again only when its `version` changes.
    paint: (figure, version, classOf) => {
      if (figure.closest("[hidden]") || figure.dataset.version === String(version)) return;
      figure.dataset.version = version;
      for (const group of all("[data-painting]", figure)) {
        paintAreas(group, outlines.paths, (area) => classOf(group.dataset.painting, area));
      }
    },

    pick: (area) => {
      state.area = area;
      for (const path of all(".picked path")) path.setAttribute("d", outlines.paths[area]);
      for (const listener of listeners.pick) listener();
    },

    // The button is often replaced by what it does, so the focus moves on to the profile.
    link: (area) => {
      const button = element("button", names[area]);
      button.onclick = () => {
        state.pick(area);
        viewer?.zoomTo(area);
        byId("area-name").focus();
      };
      return button;
    },
  };

  const showChosen = () => {
    for (const figure of all("figure[data-disease]")) figure.hidden = !state.chosen.includes(Number(figure.dataset.disease));
    if (!outlines) return;
    const views = ticked("view");
    byId("no-choice").hidden = views.size > 0 && state.chosen.length > 0;
    for (const sheet of all("#atlas .sheet")) {
      sheet.hidden = !views.has(sheet.dataset.view) || !state.chosen.length;
      sheet.querySelector(".when").textContent = state.when();
    }
    for (const figure of all("#atlas figure")) {
      state.paint(figure, state.layer, (key, area) => letterOf(paintings[key], state.cell(Number(figure.dataset.disease), area)));
    }
    viewer.refresh();
  };

  const choose = (chosen) => {
    [state.chosen, state.layer] = [chosen.sort((one, other) => one - other), chooser?.selectedIndex ?? 0];
    for (const box of all('[name="disease"]')) box.checked = chosen.includes(Number(box.value));
    for (const listener of listeners.choice) listener();
  };

  root.addEventListener("change", ({ target }) => {
    if (target.name === "disease") {
      const code = Number(target.value), others = state.chosen.filter((each) => each !== code);
      choose(target.checked ? [...others, code] : others);
    } else if (target.name === "view" || target === chooser) choose(state.chosen);
  });
  for (const button of all("[data-choose]")) button.onclick = () => choose(button.dataset.choose === "all" ? [...diseases.keys()] : []);
  if (chooser) chooser.disabled = false;

  state.tips.atlas = (area, figure) => {
    const disease = Number(figure.dataset.disease), cell = state.cell(disease, area);
    const facts = state.has(cell) ? rowFacts(columns, cell, cautions[disease]) : [element("span", "No row in the data")];
    return [element("div", diseases[disease] + state.when()), ...facts];
  };

  if (outlines) {
    const describe = (area, frame) => [element("strong", names[area]), ...state.tips[frame.closest("section").id](area, frame.closest("figure"))];
    const onPick = (area) => {
      state.pick(area);
      Object.assign(byId("to-profile"), { hidden: false, textContent: `Profile of ${names[area]}` });
    };
    viewer = viewMaps(root, outlines, { describe, onPick });
    byId("to-profile").onclick = ({ target }) => { target.hidden = true; };
    for (const figure of all('#atlas [data-view="mean"] figure:not([hidden])')) figure.dataset.version = state.layer;
    addEventListener("resize", viewer.refresh);
  }
  state.on("choice", showChosen);
  return state;
})();
