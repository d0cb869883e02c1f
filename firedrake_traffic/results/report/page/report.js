// Draws the page's charts, places its maps, and runs the time slider.
"use strict";

const DASHES = ["solid", "dash", "dashdot", "dot"];
const CONFIG = { displayModeBar: false };
const FRAME_MILLISECONDS = 200;

// Plotly knows times of day only as parts of dates.
const asDate = (hours) => hours === null ? null : new Date(Date.UTC(2000, 0, 1) + Math.round(60 * hours) * 60000).toISOString().slice(0, 16);

async function drawChart(element) {
  const chart = DATA.charts[element.dataset.chart];
  const mode = [chart.lines && "lines", chart.markers && "markers"].filter(Boolean).join("+");
  const several = chart.series.length > 1;
  const traces = chart.series.map((series, i) => ({
    type: "scatter", mode, ...series, x: chart.clock ? series.x.map(asDate) : series.x,
    line: { width: 2.2, dash: DASHES[i % DASHES.length] },
    marker: { symbol: i % 5 },
    hoverinfo: several ? "x+y+name" : "x+y",
  }));
  const axis = (text) => ({
    title: { text, standoff: 8, font: FONT }, ticklabelstandoff: 4, automargin: true, fixedrange: true, zeroline: false,
    gridcolor: "#e8ecf0", tickformat: ",~g", hoverformat: ",.4~r",
  });
  const values = chart.series.flatMap((series) => series.y).filter((y) => y !== null);
  const [low, high] = [Math.min, Math.max].map((pick) => values.reduce((a, b) => pick(a, b), values[0]));
  const fewWholeNumbers = chart.series.every(({ x }) => x.every((each) => Number.isInteger(each) && Math.abs(each) < 8));
  const rangemode = low === 0 ? "nonnegative" : low < 0.5 * high ? "tozero" : "normal";
  const layout = {
    width: element.clientWidth, height: 300 + 20 * Math.max(0, chart.series.length - 3),
    font: FONT, colorway: DATA.lineColours, dragmode: false, showlegend: several,
    hovermode: chart.lines ? "x unified" : "closest", hoverlabel: { namelength: -1 },
    margin: { l: 56, r: 12, t: 8, b: 44 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    xaxis: { ...axis(chart.x), ...(chart.clock ? { type: "date", tickformat: "%H:%M", hoverformat: "%H:%M" } : { dtick: fewWholeNumbers ? 1 : undefined }) },
    yaxis: { ...axis(chart.y), tickformat: ",~r", rangemode },
  };
  await Plotly.react(element, traces, layout, CONFIG);
  // With these, printing scales the chart to the paper, and needs no script.
  for (const svg of element.querySelectorAll(".main-svg")) svg.setAttribute("viewBox", `0 0 ${layout.width} ${layout.height}`);
  element.parentElement.style.setProperty("--drawn-width", `${layout.width}px`);
  element.style.setProperty("--shape", layout.width / layout.height);
}

// Returns the function that draws the player's maps at the slider's time.
function startPlayer(element, { times, views }) {
  const [slider, play, now] = ["time", "play", "now"].map((id) => document.getElementById(id));
  const buttons = [...element.querySelectorAll(".views button")];
  let row;
  let timer = null;

  async function show() {
    const time = slider.valueAsNumber;
    now.value = times[time];
    slider.setAttribute("aria-valuetext", times[time]);
    await row.show(time);
  }
  function choose(view) {
    buttons.forEach((button, i) => button.setAttribute("aria-pressed", i === view));
    row = new MapRow(element.querySelector(".maps"), views[view].panels, row);
    element.querySelector(".clock").style.visibility = views[view].panels.every((each) => each.frames === 1) ? "hidden" : "";
  }
  function pause() {
    clearInterval(timer);
    timer = null;
    play.textContent = "Play";
  }
  function advance() {
    slider.valueAsNumber = (slider.valueAsNumber + 1) % times.length;
    if (slider.value === slider.max) pause();
    show();
  }

  buttons.forEach((button, view) => button.addEventListener("click", () => { choose(view); show(); }));
  slider.addEventListener("input", () => { pause(); show(); });
  play.addEventListener("click", () => {
    if (timer !== null) return pause();
    play.textContent = "Pause";
    timer = setInterval(advance, FRAME_MILLISECONDS);
    advance();
  });
  slider.hidden = play.hidden = times.length < 2;
  choose(0);
  return show;
}

(() => {
  const all = (selector) => [...document.querySelectorAll(selector)];
  const drawers = all("[data-maps]").map((each) => new MapRow(each, DATA.maps[each.dataset.maps])).map((row) => () => row.show());
  if (DATA.player) drawers.push(startPlayer(document.getElementById("player"), DATA.player));
  drawers.push(...all("[data-chart]").map((each) => () => drawChart(each)));
  const main = document.querySelector("main");
  let drawnWidth;
  async function drawAll() {
    if (main.clientWidth === drawnWidth || matchMedia("print").matches) return;
    drawnWidth = main.clientWidth;
    await Promise.all(drawers.map((draw) => draw()));
    document.body.dataset.drawn = drawnWidth;
  }
  new ResizeObserver(() => setTimeout(drawAll)).observe(main);
})();
