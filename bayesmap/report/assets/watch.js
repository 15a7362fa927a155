// The surveillance report's slider, maps, area chart and heat map. Values run period by period.
{
  const { names, periods, counts, expected, band, questions, rows, ahead, forecast, nowcast } = data.watch;
  const state = { period: periods.length - 1, area: data.watch.first, question: Object.keys(questions)[0] };
  const CHART = { left: 38, right: 434, top: 10, bottom: 246, periods: 60 };
  const cell = (period, area) => period * names.length + area;
  const letter = (text, place) => text.charCodeAt(place) - 65;
  const alarmed = (key, place) => letter(questions[key].alarms, place) === 1;
  const colour = (key, place) => questions[key].colours[letter(questions[key].classes, place)];
  const chance = (percent) => (percent > 99 ? ">99%" : percent < 1 ? "<1%" : `${percent}%`);
  const range = (count) => (count === "" ? [] : String(count).split(" to ").map(Number));
  const written = (value) => value.toLocaleString("en", { maximumSignificantDigits: 12 });
  const cases = (count) => (count === "" ? "no count" : `${written(count)} ${count === 1 ? "case" : "cases"}`);

  function drawMaps() {
    for (const key of Object.keys(questions)) {
      const figure = byId(`map-${key}`);
      const flagged = [...names.keys()].filter((area) => alarmed(key, cell(state.period, area)));
      figure.querySelector(".tally").textContent = `${flagged.length} ${questions[key].tally}`;
      if (!figure.querySelector(".areas")) continue;
      figure.querySelectorAll(".fills use").forEach((shape, area) => {
        shape.setAttribute("fill", colour(key, cell(state.period, area)));
      });
      const borders = flagged.map((area) => byId(`a${area}`).getAttribute("d"));
      figure.querySelector(".alarmed").setAttribute("d", borders.join(""));
      figure.querySelector(".chosen").setAttribute("href", `#a${state.area}`);
    }
  }

  function mark(tag, attributes, text = "") {
    const made = document.createElementNS(byId("series").namespaceURI, tag);
    for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
    made.textContent = text;
    byId("series").append(made);
  }

  function drawSeries() {
    const stop = Math.min(periods.length, Math.max(state.period + CHART.periods / 4, CHART.periods));
    const start = Math.max(0, stop - CHART.periods);
    const places = Array.from({ length: stop - start }, (_, step) => cell(start + step, state.area));
    const coming = stop === periods.length ? forecast[state.area] : [];
    const labels = [...periods.slice(start, stop), ...ahead.slice(0, coming.length)];
    const mean = (end, place) => band[end][place] * expected[place];
    const open = stop === periods.length ? (nowcast[state.area] ?? []).slice(-places.length) : [];
    const predicted = [...open, ...coming].filter(([middle]) => middle !== null);
    const heights = places.flatMap((place) => [...range(counts[place]), mean(1, place), expected[place]]);
    const highest = Math.max(2, ...heights, ...predicted.map(([middle]) => middle));
    const most = 1.08 * Math.max(highest, ...predicted.map(([, , upper]) => upper));
    // A band can dwarf the counts. On a scale of square roots both are seen.
    const exponent = most > 3 * Math.max(highest, 4) ? 0.5 : 1;
    const width = (CHART.right - CHART.left) / labels.length;
    const x = (step) => CHART.left + (step + 0.5) * width;
    const y = (value) => CHART.bottom - (CHART.bottom - CHART.top) * (value / most) ** exponent;
    const column = (step, share, low, high) => ({
      x: x(step - share / 2), width: width * share, y: y(high), height: y(low) - y(high),
    });

    byId("series").replaceChildren();
    mark("rect", { ...column(state.period - start, 1, 0, most), fill: "#ffc40044" });
    const power = 10 ** Math.floor(Math.log10(most / 2));
    const tick = power * [1, 2, 5].find((factor) => most / (power * factor) <= 6);
    const levels = Array.from({ length: Math.floor(most / tick) + 1 }, (_, step) => step * tick);
    for (const value of exponent < 1 ? [...levels, Math.ceil(tick / 5)] : levels) {
      mark("path", { d: `M${CHART.left} ${y(value)}H${CHART.right}`, stroke: "#d9dee3" });
      mark("text", { x: CHART.left - 5, y: y(value) + 4, "text-anchor": "end" }, value);
    }
    places.forEach((place, step) => {
      mark("rect", { ...column(step, 1, mean(0, place), mean(1, place)), fill: "#4393c333" });
      const [low, high = low] = range(counts[place]);
      if (low === undefined) return;
      const fill = { map: "#762a83", baseline: "#d6604d" }[Object.keys(questions).find((key) => alarmed(key, place))] ?? "#7d8791";
      mark("rect", { ...column(step, 0.6, 0, low), fill, class: "count" });
      if (high > low) mark("rect", { ...column(step, 0.6, low, high), fill, opacity: 0.35, class: "range" });
    });
    // One curve runs through the complete counts, the nowcast and the forecast.
    const complete = places.slice(0, places.length - open.length).map((place) => range(counts[place]));
    const curve = [...complete.map((ends) => Array(3).fill(ends.length === 1 ? ends[0] : null)), ...open, ...coming];
    const through = (steps, figure) => steps.filter((step) => curve[step]?.[0] != null).map((step) => `${x(step)},${y(curve[step][figure])}`);
    for (const [kind, first, length] of [["nowcast", complete.length, open.length], ["forecast", places.length, coming.length]]) {
      const steps = Array.from({ length: length + 1 }, (_, step) => first - 1 + step);
      if (length) mark("polygon", { points: [...through(steps, 2), ...through(steps, 1).reverse()].join(" "), class: `band ${kind}` });
      for (const step of steps.slice(1)) if (curve[step][0] !== null) mark("circle", { cx: x(step), cy: y(curve[step][0]), r: 2.2 });
    }
    const moves = curve.map(([middle], step) => (middle === null ? "" : `${curve[step - 1]?.[0] == null ? "M" : "L"}${x(step)} ${y(middle)}`));
    mark("path", { d: moves.join(""), class: "middle" });
    if (exponent < 1) mark("text", { x: CHART.left + 6, y: CHART.top + 10 }, "Square-root scale");
    const baseline = [...places.map((place) => expected[place]), ...coming.map((figures) => figures[3])];
    const line = baseline.map((value, step) => (value === null ? "" : `${x(step)},${y(value)}`)).join(" ");
    mark("polyline", { points: line, fill: "none", stroke: "#000", "stroke-width": 1.5, "stroke-dasharray": "4 3" });
    const middle = Math.floor(labels.length / 2);
    for (const [step, at, anchor] of [[0, -0.5, "start"], [middle, middle, "middle"], [labels.length - 1, labels.length - 0.5, "end"]]) {
      mark("text", { x: x(at), y: CHART.bottom + 17, "text-anchor": anchor }, labels[step]);
    }
  }

  function writeReading() {
    const place = cell(state.period, state.area);
    const against = expected[place] === null ? "" : `, against a baseline of ${written(expected[place])}`;
    const parts = [element("strong", `${names[state.area]}, ${periods[state.period]}: `), `${cases(counts[place])}${against}.`];
    for (const [key, question] of Object.entries(questions)) {
      if (question.ratio[place] === null) continue;
      const what = key === "map" ? "the rest of the map" : "the baseline";
      const odds = `${chance(question.percent[place])} chance of over ${data.watch.threshold}`;
      parts.push(element("br"), `${written(question.ratio[place])} times ${what} (${odds})`);
      parts.push(alarmed(key, place) ? element("strong", `: ${question.word}.`) : ".");
    }
    byId("reading").replaceChildren(...parts);
  }

  const canvas = document.querySelector("#heat canvas");

  function drawHeat() {
    Object.assign(canvas, { width: periods.length, height: names.length });
    const pen = canvas.getContext("2d");
    const image = pen.createImageData(periods.length, names.length);
    const { colours, classes } = questions[state.question];
    const channels = colours.map((hex) => [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16)));
    image.data.fill(255);
    rows.forEach((area, row) => {
      for (let period = 0; period < periods.length; period++) {
        const place = cell(period, area);
        const shade = alarmed(state.question, place) ? [0, 0, 0] : channels[letter(classes, place)];
        image.data.set(shade, 4 * (row * periods.length + period));
      }
    });
    pen.putImageData(image, 0, 0);
  }

  function heatCell(event) {
    const box = canvas.getBoundingClientRect();
    const within = (share, size) => Math.max(0, Math.min(size - 1, Math.floor(share * size)));
    return {
      period: within((event.clientX - box.left) / box.width, periods.length),
      area: rows[within((event.clientY - box.top) / box.height, names.length)],
    };
  }

  function show(change) {
    Object.assign(state, change);
    byId("slider").value = state.period;
    byId("slider").setAttribute("aria-valuetext", periods[state.period]);
    byId("period").textContent = periods[state.period];
    byId("earlier").disabled = state.period === 0;
    byId("later").disabled = state.period === periods.length - 1;
    byId("area").value = state.area;
    const share = (part, whole) => `${(100 * part) / whole.length}%`;
    Object.assign(byId("heat-period").style, { left: share(state.period, periods), width: share(1, periods) });
    Object.assign(byId("heat-area").style, { top: share(rows.indexOf(state.area), names), height: share(1, names) });
    drawMaps();
    drawSeries();
    writeReading();
  }

  byId("slider").addEventListener("input", ({ target }) => show({ period: Number(target.value) }));
  byId("earlier").addEventListener("click", () => show({ period: state.period - 1 }));
  byId("later").addEventListener("click", () => show({ period: state.period + 1 }));
  byId("area").addEventListener("change", ({ target }) => show({ area: Number(target.value) }));
  canvas.addEventListener("click", (event) => show(heatCell(event)));
  canvas.addEventListener("pointermove", (event) => {
    const { period, area } = heatCell(event);
    byId("pointed").textContent = `${names[area]}, ${periods[period]}: ${cases(counts[cell(period, area)])}`;
  });
  document.addEventListener("click", ({ target }) => {
    const { area, show: listed, question } = target.dataset ?? {};
    if (area) show({ area: Number(area) });
    if (listed) {
      show({ area: Number(listed), period: periods.length - 1 });
      byId("detail").scrollIntoView({ block: "center" });
    }
    if (question) {
      state.question = question;
      for (const button of target.parentNode.querySelectorAll("button")) button.ariaPressed = button === target;
      drawHeat();
    }
  });

  for (let period = 0; period < 0.9 * periods.length; period += Math.ceil(periods.length / 6)) {
    const text = element("span", periods[period]);
    text.style.left = `${(100 * period) / periods.length}%`;
    byId("heat-axis").append(text);
  }
  drawHeat();
  show({});
}
