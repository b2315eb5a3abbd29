// Draws the charts and lists the runs, from what chart_data.py packed.
// Times are readings of the home's clock, in seconds since 1970; treating them as UTC keeps the reader's
// own zone out of it. Names reach the page only as text nodes, and Plotly only through plain().
"use strict";

(async () => {
  const HOUR = 3600, DAY = 86400, MISSING = -1, RUNS_A_PAGE = 10;
  const byId = (id) => document.getElementById(id);
  const data = JSON.parse(byId("data").textContent);
  const { entries, solar, days, power } = data;
  const SOLAR = entries.length; // its row in each table, if there is any
  const [watts, runs] = await Promise.all([unpack(power.watts, days.kwh.length), unpack(data.runs, 5)]);
  const whole = [days.start, days.start + days.hours.length * DAY];
  const touch = matchMedia("(pointer: coarse)").matches;
  let alone = null; // the entry that is shown by itself
  let season = data.hours[0], view, grouping, runOrder, runPage;

  // ---- Helpers

  async function unpack(text, rows) {
    const letters = atob(text), packed = new Uint8Array(letters.length);
    for (let i = 0; i < packed.length; i++) packed[i] = letters.charCodeAt(i);
    const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
    const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
    const n = bytes.length / 4, values = new Int32Array(n), width = n / rows;
    for (let i = 0; i < n; i++) {
      values[i] = bytes[i] | (bytes[n + i] << 8) | (bytes[2 * n + i] << 16) | (bytes[3 * n + i] << 24);
    }
    return Array.from({ length: rows }, (_, row) => values.subarray(row * width, (row + 1) * width));
  }

  const iso = (time) => new Date(time * 1000).toISOString().slice(0, 19);
  const plain = (name) => name.replace(/[&<>%$]/g, (letter) => `&#${letter.charCodeAt(0)};`);
  const shade = (name) => getComputedStyle(document.body).getPropertyValue(name).trim();
  const midnight = (time) => Math.floor(time / DAY) * DAY;

  function seconds(text) {
    const [year, month = 1, day = 1, hour = 0, minute = 0, second = 0] = text.split(/[-T :]/).map(Number);
    return Date.UTC(year, month - 1, day, hour, minute, second) / 1000;
  }

  function dateText(time, parts = { weekday: "short", day: "numeric", month: "short", year: "numeric" }) {
    return new Date(time * 1000).toLocaleDateString("en-GB", { timeZone: "UTC", ...parts }).replace(",", "").replace(/Sept\b/, "Sep");
  }

  function lengthText(length) {
    if (length < 60 || (length < 600 && length % 60)) return `${length} s`;
    const minutes = Math.round(length / 60), hours = Math.floor(minutes / 60);
    return [hours && `${hours} h`, minutes % 60 && `${minutes % 60} min`].filter(Boolean).join(" ");
  }

  // An estimate, to two significant digits.
  const roughly = (value) => value.toLocaleString("en", value < 0.1 ? { maximumFractionDigits: 2 } : { maximumSignificantDigits: 2 });

  function element(tag, properties = {}, ...children) {
    const made = Object.assign(document.createElement(tag), properties);
    made.append(...children);
    return made;
  }

  function swatch(entry) {
    const made = element("i", { className: "swatch" });
    made.style.background = entry.colour;
    return made;
  }

  // One button per [words, action, pressed].
  function buttons(holder, choices) {
    choices.forEach(([words, action, pressed], i) => {
      const button = holder.children[i] ?? holder.appendChild(element("button", {}, ...words));
      button.onclick = action;
      button.setAttribute("aria-pressed", pressed);
    });
  }

  // A trace per entry; `each` gives what is that entry's own.
  function traces(each) {
    return entries.map((entry, i) => ({
      name: plain(entry.name), visible: alone === null || alone === i, hovertemplate: "%{hovertext}", ...each(i, entry.colour),
    }));
  }

  // No trace if the home has no panels.
  function solarTrace(x, y, unit, shape = "linear") {
    if (!solar) return [];
    return [{
      name: "Solar generated", x, y, visible: alone === null, hovertemplate: "%{hovertext}",
      mode: shape === "linear" && x.length <= 40 ? "lines+markers" : "lines", // a lone month has no line
      hovertext: y.map((value) => (value === null ? "too few readings" : `${roughly(value)} ${unit}`)),
      line: { width: x.length > 200 ? 1 : 2.5, dash: x.length > 200 ? "solid" : "dot", shape, color: shade("--sun") },
    }];
  }

  // A thin line of the background parts neighbouring colours, where the bars are wide enough.
  const outline = (id, bars) => ({ width: byId(id).clientWidth / bars > 9 ? 0.7 : 0, color: shade("--card") });

  async function draw(id, drawn, xaxis, unit, more = {}) {
    const axis = { fixedrange: true, automargin: true, gridcolor: shade("--rule"), zeroline: false };
    const layout = {
      margin: { l: 8, r: 8, t: 8, b: 8 }, showlegend: false, barmode: "stack", dragmode: false,
      paper_bgcolor: "rgba(0,0,0,0)", plot_bgcolor: "rgba(0,0,0,0)", hovermode: "x unified",
      font: { family: shade("font-family"), size: 12, color: shade("--soft") },
      hoverlabel: { bgcolor: shade("--card"), bordercolor: shade("--band"), namelength: 30, font: { color: shade("--ink") } },
      xaxis: { ...axis, showgrid: false, showline: true, linecolor: shade("--band"), tickangle: 0, ticks: "outside",
               tickcolor: shade("--band"), spikethickness: 1, spikecolor: shade("--soft"), ...xaxis },
      yaxis: { ...axis, rangemode: "tozero", zeroline: true, zerolinecolor: shade("--band"), nticks: 6, tickformat: ",~f", ticksuffix: ` ${unit} ` },
      ...more,
    };
    const settings = { displayModeBar: false, responsive: true, showTips: false, doubleClick: false };
    await Plotly.react(id, drawn, layout, settings);
  }

  // ---- The readings, close up

  function show(from, length) {
    length = Math.min(Math.max(length, 10 * power.step), whole[1] - whole[0]);
    from = Math.min(Math.max(from, whole[0]), whole[1] - length);
    view = { from, length };
    return drawPower();
  }

  function jump(from, length) {
    show(from, length);
    byId("timeline").scrollIntoView({ behavior: "smooth" });
  }

  function zoom(factor) {
    show(view.from + (view.length * (1 - factor)) / 2, view.length * factor);
  }

  // The view's times, and each row's mean watts there (null in gaps), over enough steps to stay legible.
  function visibleMeans() {
    const points = view.length <= DAY ? 1440 : Math.max(byId("power-chart").clientWidth, 400);
    const wanted = view.length / power.step / points;
    const neat = [60, 120, 240, 600, 1200, 1800, HOUR, 2 * HOUR, 6 * HOUR, DAY].map((span) => span / power.step);
    const size = wanted <= 1 ? 1 : neat.find((n) => n >= wanted && Number.isInteger(n)) ?? Math.ceil(wanted);
    const origin = Math.ceil((whole[0] - power.start) / power.step), steps = watts[0].length;
    const first = origin + size * Math.floor(((view.from - power.start) / power.step - origin) / size);
    const times = [], means = watts.map(() => []);
    for (let at = first; power.start + (at - size) * power.step < view.from + view.length; at += size) {
      times.push(iso(power.start + at * power.step));
      watts.forEach((row, entry) => {
        let sum = 0, count = 0;
        for (let i = Math.max(at, 0); i < Math.min(at + size, steps); i++) {
          if (row[i] !== MISSING) { sum += row[i]; count++; }
        }
        means[entry].push(count ? sum / count : null);
      });
    }
    return { times, means, span: size * power.step };
  }

  function drawPower() {
    const { times, means, span } = visibleMeans();
    const net = (t) => means.reduce((sum, row, i) => sum + (i === SOLAR ? -row[t] : row[t]), 0);
    const mains = times.map((_, t) => (means[0][t] === null ? null : net(t)));
    const areas = traces((i, colour) => ({
      x: times, y: means[i].map((mean) => mean ?? 0), stackgroup: "home", fillcolor: colour,
      hovertext: means[i].map((mean) => (mean === null ? "no reading" : `${roughly(mean)} W`)),
      mode: "lines", line: { width: 0, shape: "hv", color: colour },
    }));
    const meter = {
      name: "Meter", x: times, y: mains, mode: "lines", hovertemplate: "%{y:,.0f} W",
      line: { width: times.length < 200 ? 1.4 : view.length > 2 * DAY || touch ? 0.5 : 0.7, shape: "hv", color: shade("--ink") },
    };
    drawPowerControls(span);
    const xaxis = {
      type: "date", range: [iso(view.from), iso(view.from + view.length)], fixedrange: touch,
      hoverformat: "%a %-d %b %Y, %H:%M",
      tickformatstops: [
        { dtickrange: [null, DAY * 999], value: "%H:%M\n%a %-d %b" },
        { dtickrange: [DAY * 999, DAY * 20000], value: "%-d %b\n%Y" },
        { dtickrange: [DAY * 20000, null], value: "%b\n%Y" },
      ],
    };
    return draw("power-chart", [...areas, ...solarTrace(times, means[SOLAR], "W", "hv"), meter], xaxis, "W", { dragmode: touch ? false : "zoom" });
  }

  function drawPowerControls(span) {
    const all = whole[1] - whole[0], middle = view.from + view.length / 2;
    const spans = [["Day", DAY], ["Week", 7 * DAY], ["Month", 30 * DAY]].filter(([, length]) => length < all);
    buttons(byId("spans"), [...spans, [all > DAY ? "All" : "Whole day", all]].map(([words, length]) => [
      [words], () => show(midnight(middle - (length - DAY) / 2), length), view.length === length,
    ]));
    byId("date").value = iso(view.from).slice(0, 10);
    byId("earlier").disabled = view.from <= whole[0];
    byId("later").disabled = view.from + view.length >= whole[1];
    byId("wider").disabled = view.length >= all;
    byId("closer").disabled = view.length <= 10 * power.step;
    byId("resolution").textContent = `Each point is the average over ${lengthText(span)}.`;
  }

  function wirePower() {
    Object.assign(byId("date"), { min: iso(whole[0]).slice(0, 10), max: iso(whole[1] - 1).slice(0, 10) });
    byId("date").onchange = ({ target }) => {
      if (target.value && target.validity.valid) show(seconds(target.value), Math.min(view.length, DAY));
    };
    byId("earlier").onclick = () => show(view.from - view.length, view.length);
    byId("later").onclick = () => show(view.from + view.length, view.length);
    byId("wider").onclick = () => zoom(2);
    byId("closer").onclick = () => zoom(0.5);
    byId("power-chart").on("plotly_relayout", (change) => {
      if (!Object.keys(change).some((key) => key.startsWith("xaxis.range"))) return;
      const [from, to] = byId("power-chart").layout.xaxis.range.map(seconds);
      show(from, to - from);
    });
  }

  // ---- By month and by hour

  // For each size of bar: the span that holds a given midnight, and that span's name.
  const GROUPINGS = {
    Days: { span: (time) => [time, time + DAY], name: (from) => dateText(from) },
    Weeks: {
      span(time) {
        const monday = time - ((new Date(time * 1000).getUTCDay() + 6) % 7) * DAY;
        return [monday, monday + 7 * DAY];
      },
      name: (from) => `Week from ${dateText(from)}`,
    },
    Months: {
      span(time) {
        const date = new Date(time * 1000);
        return [0, 1].map((on) => Date.UTC(date.getUTCFullYear(), date.getUTCMonth() + on) / 1000);
      },
      name: (from) => dateText(from, { month: "long", year: "numeric" }),
    },
  };

  function groupedDays() {
    const groups = [];
    days.hours.forEach((hours, day) => {
      const [from, to] = GROUPINGS[grouping].span(days.start + day * DAY);
      if (groups.at(-1)?.from !== from) groups.push({ from, to, hours: 0, kwh: days.kwh.map(() => 0) });
      const group = groups.at(-1);
      group.hours += hours;
      days.kwh.forEach((row, i) => (group.kwh[i] += row[day]));
    });
    return groups;
  }

  // The 90% range of an entry's months, as whiskers for when it is shown alone. The rest has none.
  function whiskers(groups, i) {
    if (grouping !== "Months" || alone !== i || i === entries.length - 1) return { visible: false };
    const reach = (end) => groups.map(({ from, kwh }) => Math.abs((data.ranges[iso(from).slice(0, 7)]?.[i][end] ?? 0) - kwh[i]));
    return { arrayminus: reach(0), array: reach(1), color: shade("--ink"), thickness: 1.2, width: 4 };
  }

  function drawDays() {
    const groups = groupedDays();
    const partial = groups.map(({ from, to, hours }) => hours * HOUR < 0.9 * (to - from));
    const pattern = { shape: partial.map((is) => (is ? "/" : "")), fillmode: "overlay", fgcolor: shade("--card"), fgopacity: 0.7, size: 7, solidity: 0.3 };
    const names = groups.map(({ from }) => GROUPINGS[grouping].name(from));
    const bars = traces((i, color) => ({
      type: "bar", x: names, y: groups.map(({ kwh }) => kwh[i]), error_y: whiskers(groups, i),
      hovertext: groups.map(({ kwh }) => `${roughly(kwh[i])} kWh`), marker: { color, pattern, line: outline("day-chart", groups.length) },
    }));
    const sun = solarTrace(names, groups.map(({ kwh, hours }) => (hours >= 12 ? kwh[SOLAR] : null)), "kWh");
    const every = Math.ceil(groups.length / Math.max((byId("day-chart").clientWidth - 80) / 48, 1));
    const marked = (_, i) => i % every === Math.floor((every - 1) / 2);
    const parts = grouping === "Months" ? { month: "short", year: "numeric" } : { day: "numeric", month: "short" };
    const spare = Math.max(4 - groups.length, 0) / 2;
    const xaxis = {
      type: "category", range: [-0.5 - spare, groups.length - 0.5 + spare], tickvals: names.filter(marked),
      ticktext: groups.filter(marked).map(({ from }) => dateText(from, parts).replace(" ", "<br>")),
    };
    const offered = Object.keys(GROUPINGS).slice(0, days.hours.length > 62 ? 3 : days.hours.length > 20 ? 2 : 0);
    buttons(byId("groupings"), offered.map((name) => [[name], () => { grouping = name; drawDays(); }, name === grouping]));
    byId("by-day").querySelector("h2").textContent = `By ${grouping.slice(0, -1).toLowerCase()}`;
    byId("pale").hidden = !partial.includes(true);
    return draw("day-chart", [...bars, ...sun], xaxis, "kWh", { bargap: groups.length > 90 ? 0 : 0.15 });
  }

  function drawHours() {
    const clock = (hour) => `${String(hour).padStart(2, "0")}:00`;
    const names = season.watts[0].map((_, hour) => `${clock(hour)} to ${clock(hour + 1)}`);
    const bars = traces((i, color) => ({
      type: "bar", x: names, y: season.watts[i], hovertext: season.watts[i].map((mean) => `${roughly(mean)} W`),
      marker: { color, line: outline("hour-chart", 24) },
    }));
    const marked = [0, 4, 8, 12, 16, 20];
    const xaxis = { type: "category", range: [-0.5, 23.5], tickvals: marked.map((hour) => hour - 0.5), ticktext: marked.map(clock) };
    const offered = data.hours.length > 1 ? data.hours : [];
    buttons(byId("seasons"), offered.map((one) => [[one.name], () => { season = one; drawHours(); }, one === season]));
    return draw("hour-chart", [...bars, ...solarTrace(names, season.watts[SOLAR], "W")], xaxis, "W", { bargap: 0.15 });
  }

  function drawCharts() {
    for (const legend of document.querySelectorAll(".legend")) {
      buttons(legend, entries.map((entry, i) => [
        [swatch(entry), entry.name], () => { alone = alone === i ? null : i; drawCharts(); }, alone === i,
      ]));
      legend.classList.toggle("one", alone !== null);
      if (solar && !legend.querySelector(".sun")) legend.append(element("span", {}, element("i", { className: "sun" }), "Solar generated"));
    }
    return Promise.all([show(view.from, view.length), drawDays(), drawHours()]);
  }

  // ---- Runs

  const [runEntry, runStart, runLength, runEnergy, runChance] = runs;

  function chooseRuns() {
    const wanted = byId("run-filter").value, order = byId("run-order").value;
    const key = { energy: runEnergy, length: runLength }[order] ?? runStart, sign = order === "earliest" ? 1 : -1;
    runOrder = Array.from(runEntry.keys()).filter((run) => wanted === "" || runEntry[run] === Number(wanted));
    runOrder.sort((a, b) => sign * (key[a] - key[b]));
    listRuns(0);
  }

  function runRow(run) {
    const entry = entries[runEntry[run]], start = days.start + runStart[run], margin = Math.max(runLength[run], HOUR);
    const link = element("button", { onclick: () => jump(start - margin, runLength[run] + 2 * margin) },
      `${dateText(start)}, ${iso(start).slice(11, 16)}`);
    const number = (text) => element("td", { className: "number" }, text);
    return element("tr", {}, element("td", {}, swatch(entry), entry.name), element("td", {}, link),
      number(lengthText(runLength[run])), number((runEnergy[run] / 1e4).toFixed(2)),
      number(runChance[run] > 99 ? ">99%" : `${runChance[run]}%`));
  }

  function listRuns(page) {
    runPage = page;
    const from = page * RUNS_A_PAGE, shown = runOrder.slice(from, from + RUNS_A_PAGE);
    const [first, last, all] = [from + 1, from + shown.length, runOrder.length].map((n) => n.toLocaleString("en"));
    byId("run-rows").replaceChildren(...shown.map(runRow));
    byId("run-count").textContent = `${first} to ${last} of ${all}`;
    byId("runs-back").disabled = page === 0;
    byId("runs-on").disabled = from + RUNS_A_PAGE >= runOrder.length;
  }

  function wireRuns() {
    byId("run-filter").append(...[...new Set(runEntry)].sort((a, b) => a - b).map((i) => new Option(entries[i].name, i)));
    byId("run-filter").onchange = byId("run-order").onchange = chooseRuns;
    byId("runs-back").onclick = () => listRuns(runPage - 1);
    byId("runs-on").onclick = () => listRuns(runPage + 1);
    chooseRuns();
  }

  // ---- Start

  view = { from: days.start + days.opening * DAY, length: DAY };
  grouping = days.hours.length > 88 ? "Months" : "Days";
  document.body.classList.add("ready");
  byId("no-charts").remove();
  if (byId("runs")) wireRuns();
  await drawCharts();
  wirePower();
  byId("day-chart").on("plotly_click", ({ points }) => {
    const { from, to } = groupedDays()[points[0].pointIndex];
    jump(from, to - from);
  });
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", drawCharts);
  // Paper is white, and has its own width.
  matchMedia("print").addEventListener("change", () => {
    for (const chart of document.querySelectorAll(".chart")) Plotly.relayout(chart, { autosize: true });
    drawCharts();
  });
  document.body.classList.add("finished");
})();
