// Each chart's read-out follows the pointer, or the arrow keys.
function addReadout(chart) {
  const { width, x, labels, texts } = JSON.parse(chart.querySelector("script").textContent);
  const plot = chart.querySelector(".plot > svg");
  const cursor = plot.querySelector(".cursor");
  const figures = chart.querySelectorAll(".readout b");
  const last = x.length - 1;
  let current = last;

  const show = (place, reading = true) => {
    current = Math.max(0, Math.min(last, place));
    chart.classList.toggle("reading", reading);
    chart.querySelector("time").textContent = labels[current];
    figures.forEach((figure, n) => (figure.textContent = texts[n][current]));
    for (const end of ["x1", "x2"]) cursor.setAttribute(end, `${(100 * x[current]) / width}%`);
  };
  const follow = (event) => {
    const box = plot.getBoundingClientRect();
    const at = ((event.clientX - box.left) / box.width) * width;
    show(x.reduce((best, each, n) => (Math.abs(each - at) < Math.abs(x[best] - at) ? n : best), 0));
  };

  plot.tabIndex = 0;
  plot.addEventListener("pointermove", follow);
  plot.addEventListener("pointerdown", follow);
  // A finger leaves as soon as it lifts, which is when its owner reads.
  plot.addEventListener("pointerleave", (event) => event.pointerType === "touch" || show(last, false));
  plot.addEventListener("blur", () => show(last, false));
  plot.addEventListener("keydown", (event) => {
    const place = { ArrowLeft: current - 1, ArrowRight: current + 1, Home: 0, End: last }[event.key];
    if (place === undefined) return;
    event.preventDefault();
    show(place);
  });
}
document.querySelectorAll(".chart").forEach(addReadout);
