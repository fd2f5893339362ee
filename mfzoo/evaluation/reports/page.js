"use strict";

// The buttons are listed, so that none that sends a plot elsewhere can appear.
const CONFIG = {
  responsive: true,
  displaylogo: false,
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
};

function draw(panel) {
  const views = JSON.parse(panel.querySelector("script").textContent);
  const { data, layout } = views[panel.querySelector("select")?.selectedIndex ?? 0];
  const plot = panel.querySelector(".plot");
  plot.style.height = `${layout.height}px`;
  delete layout.height; // or plotly would not follow the window's width either
  return Plotly.newPlot(plot, data, layout, CONFIG);
}

const chapters = document.querySelectorAll(".chapter");
const tabs = document.querySelectorAll("nav button");

async function show(chosen) {
  document.body.dataset.state = "drawing";
  chapters.forEach((chapter, index) => (chapter.hidden = index !== chosen));
  tabs.forEach((tab, index) => tab.setAttribute("aria-pressed", index === chosen));
  for (const panel of chapters[chosen].querySelectorAll(".panel")) {
    await new Promise((resolve) => setTimeout(resolve)); // let the answers be read meanwhile
    if (chapters[chosen].hidden) return;
    await draw(panel);
  }
  document.body.dataset.state = "drawn";
}

tabs.forEach((tab, index) => tab.addEventListener("click", () => show(index)));
for (const menu of document.querySelectorAll(".panel select")) {
  menu.addEventListener("change", () => draw(menu.closest(".panel")));
}
show(0);
