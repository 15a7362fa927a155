// The probability that an area is high for at least so many of the chosen diseases.
{
  const { breaks, bits, draws, chances } = data.joint;
  const { columns, names, diseases } = atlas, chooser = byId("at-least"), table = byId("likeliest");
  const FIRST_ROWS = 10, MORE_ROWS = 40, MOST_NAMED = 6;
  const WORDS = Math.ceil(draws / 32);
  let found = [], order = [], shown = FIRST_ROWS, wanted = Infinity;

  const decoded = () => {
    const text = atob(bits), bytes = new Uint8Array(text.length);
    for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
    return new Int32Array(bytes.buffer);
  };
  const isHigh = bits && decoded();

  const ones = (word) => {
    word -= (word >>> 1) & 0x55555555;
    word = (word & 0x33333333) + ((word >>> 2) & 0x33333333);
    return Math.imul((word + (word >>> 4)) & 0x0f0f0f0f, 0x01010101) >>> 24;
  };

  // In 32 draws at once: reached[n] has a bit for each draw in which n or more of the diseases so far are high.
  const fromDraws = (cells, least) => {
    const reached = new Int32Array(least + 1);
    let count = 0;
    for (let word = 0; word < WORDS; word++) {
      reached.fill(0)[0] = -1;
      for (const cell of cells) {
        const high = isHigh[cell * WORDS + word];
        for (let n = least; n > 0; n--) reached[n] |= reached[n - 1] & high;
      }
      count += ones(reached[least]);
    }
    return count / draws;
  };

  // The same steps with probabilities, for fits that know nothing of one another.
  const ifUnrelated = (cells, least) => {
    const reached = new Float64Array(least + 1);
    reached[0] = 1;
    for (const cell of cells) {
      for (let n = least; n > 0; n--) reached[n] += (reached[n - 1] - reached[n]) * chances[cell] / 10000;
    }
    return reached[least];
  };

  // Rounded down, as every probability of the page is.
  const percent = (chance) => chance > 0.99 ? ">99%" : chance < 0.01 ? "<1%" : `${Math.floor(100 * chance + 1e-9)}%`;
  const phrase = (least, size) => least < size ? `at least ${least} of the ${size}` : ["", "the one", "both"][size] ?? `all ${size}`;

  const subject = () => {
    const { chosen } = atlas, least = Number(chooser.value), listed = chosen.map((disease) => diseases[disease]);
    if (chosen.length > MOST_NAMED) return `${phrase(least, chosen.length)} that are ticked`;
    const joined = [listed.slice(0, -1).join(", "), listed.at(-1)].filter(Boolean).join(" and ");
    return least < chosen.length ? `at least ${least} of ${joined}` : joined + (least > 1 ? " at once" : "");
  };

  const list = () => {
    const listed = atlas.chosen.length > MOST_NAMED ? [] : atlas.chosen;
    const heads = [element("th", "Area", "text"), element("th", "Probability"), ...listed.map((disease) => atlas.named(disease, "th"))];
    if (!listed.length) heads.push(element("th", "Clearly high for", "text"));
    for (const head of heads.slice(2, 2 + listed.length)) head.append(element("small", columns.mean.title.toLowerCase()));
    table.tHead.rows[0].replaceChildren(...heads);
    table.tBodies[0].replaceChildren(...order.slice(0, shown).map((area) => {
      const row = element("tr", "", found[area] >= breaks.at(-1) ? "flagged" : ""), name = element("td", "", "text");
      name.append(atlas.link(area));
      row.append(name, element("td", percent(found[area]), "p_exceed"));
      row.append(...listed.map((disease) => element("td", cellText(columns.mean, atlas.cell(disease, area)))));
      const high = atlas.chosen.filter((disease) => atlas.isFlagged(atlas.cell(disease, area)));
      if (!listed.length) row.append(element("td", high.map((disease) => diseases[disease]).join(", ") || "none", "text"));
      return row;
    }));
    byId("more").hidden = shown >= order.length;
  };

  const draw = () => {
    const { chosen } = atlas, least = Math.min(wanted, chosen.length);
    chooser.replaceChildren(...chosen.map((_, less) => new Option(phrase(chosen.length - less, chosen.length), chosen.length - less)));
    chooser.value = least;
    byId("joint-results").hidden = chooser.disabled = !chosen.length;
    byId("joint-title").textContent = chosen.length ? `Probability of being high for ${subject()}${atlas.when()}` : "Nothing is ticked in the menu.";
    if (!chosen.length) return;
    found = names.map((_, area) => {
      const cells = chosen.map((disease) => atlas.cell(disease, area));
      return cells.every((cell) => atlas.has(cell)) ? (bits ? fromDraws : ifUnrelated)(cells, least) : NaN;
    });
    // Many areas can be all but certain, and of those the highest come first.
    const heights = names.map((_, area) => chosen.reduce((sum, disease) => sum + columns.mean.codes[atlas.cell(disease, area)], 0));
    order = [...found.keys()].filter((area) => found[area] >= 0);
    order.sort((one, other) => found[other] - found[one] || heights[other] - heights[one]);
    const count = (n) => n.toLocaleString("en"), sure = order.filter((area) => found[area] >= breaks.at(-1)).length;
    const lacking = names.length - order.length;
    byId("joint-count").textContent = `It reaches 95% in ${count(sure)} of ${count(order.length)} areas. The likeliest come first.`
      + (lacking ? ` There is no figure for ${count(lacking)} more, where some have no row.` : "");
    const classOf = (_, area) => found[area] >= 0 ? breaks.filter((each) => each <= found[area]).length : breaks.length + 1;
    for (const figure of atlas.all("#joint figure")) atlas.paint(figure, [atlas.layer, least, chosen], classOf);
    shown = FIRST_ROWS;
    list();
  };

  atlas.tips.joint = (area) => [
    element("div", found[area] >= 0 ? `${percent(found[area])} for ${subject()}${atlas.when()}` : "No row in the data"),
    element("small", atlas.chosen.map((disease) => data.atlas.cautions[disease]).find(Boolean)),
  ];
  chooser.onchange = () => {
    wanted = chooser.selectedIndex ? Number(chooser.value) : Infinity;
    draw();
  };
  byId("more").onclick = () => {
    shown += MORE_ROWS;
    list();
  };
  atlas.on("choice", draw);
}
