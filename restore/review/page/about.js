// film-restore report: the source, and each program's settings, version and convergence.
"use strict";

(() => {
  const charts = {};
  const typicalOf = (name) => REEL.updates?.[name] ?? [];

  function words(value) {
    if (value === null) return "automatic";
    if (typeof value === "boolean") return value ? "on" : "off";
    if (typeof value !== "object") return String(value);
    const parts = Array.isArray(value) ? value.map(words) : settings(value).map((pair) => pair.join(" "));
    return parts.join("; ") || "none";
  }

  const settings = (values) =>
    Object.entries(values ?? {}).filter(([name, value]) => name !== "arguments" || value.length)
      .map(([name, value]) => [name === "on" ? "step" : name.replaceAll("_", " "), words(value)]);
  const table = (pairs) =>
    element("dl", {}, ...pairs.flatMap(([name, value]) => [element("dt", {}, name), element("dd", {}, value)]));

  const outcome = (curve) =>
    (curve.length ? `${Number(curve.at(-1).toPrecision(2))} after ${plural(curve.length, "round")}` : "nothing to solve");

  // The first stretch of frames has all its settings, and each later one those that differ.
  function program(name, spans) {
    const stretch = (k) => `frames ${REEL.numbers[spans[k][0]]}–${REEL.numbers[(spans[k + 1]?.[0] ?? COUNT) - 1]}`;
    const first = new Map(settings(spans[0][1]));
    const later = spans.slice(1).map(([, values], k) => {
      const changed = settings(values).filter(([key, value]) => first.get(key) !== value);
      return [stretch(k + 1), changed.map((pair) => pair.join(" ")).join("; ") || "as at first"];
    });
    const parts = [
      element("h2", {}, name, element("small", {}, REEL.versions?.[name].length ? `version ${REEL.versions[name].join(", ")}` : "")),
      table([...(later.length ? [["at first", stretch(0)]] : []), ...first, ...later]),
    ];
    if (!(LIVE ? name === "flow" || name === "remove" : typicalOf(name).length)) return parts;
    const [canvas, own] = [element("canvas"), element("div", { className: "dirt" })];
    charts[name] = { canvas, own };
    const typical = LIVE ? "" : element("div", {}, `median: ${outcome(typicalOf(name))}`);
    return [...parts, element("figure", { className: "chart" }, "Convergence, as the mean squared update", typical, own, canvas)];
  }

  function plot(canvas, typical, own) {
    const { pen, width, height } = surface(canvas);
    const powers = [...typical, ...own].filter((value) => value > 0 && value < Infinity).map(Math.log10);
    const high = powers.length ? Math.ceil(Math.max(...powers)) : 0;
    const low = Math.min(Math.floor(Math.min(...powers)), high - 1);
    const rounds = Math.max(typical.length, own.length);
    const x = (round) => 40 + ((width - 48) * round) / Math.max(rounds - 1, 1);
    const y = (power) => 6 + ((height - 26) * (high - Math.max(power, low))) / (high - low);
    for (let power = high; power >= low; power -= Math.ceil((high - low) / 4)) {
      pen.fillStyle = colour("line");
      pen.fillRect(36, Math.round(y(power)), width - 36, 1);
      pen.fillStyle = colour("faint");
      pen.fillText(`1e${power}`, 0, y(power) + 4);
    }
    pen.textAlign = "center";
    for (let round = 0; round < rounds; round += Math.ceil(rounds / 10)) pen.fillText(round + 1, x(round), height - 2);
    for (const [curve, ink] of [[typical, colour("text")], [own, colour("dirt")]]) {
      const points = curve.map((value, round) => [x(round), y(Math.log10(value))]);
      Object.assign(pen, { strokeStyle: ink, fillStyle: ink, lineWidth: 1.25 });
      pen.beginPath();
      for (const point of points) pen.lineTo(...point);
      pen.stroke();
      for (const [across, down] of points) pen.fillRect(across - 1.5, down - 1.5, 3, 3);
    }
  }

  function draw() {
    if (state.tab !== "reel") return;
    for (const [name, { canvas, own }] of Object.entries(charts)) {
      const curve = state.frame?.updates[name] ?? [];
      own.textContent = `this frame: ${outcome(curve)}`;
      canvas.hidden = Math.max(curve.length, typicalOf(name).length) < 2;
      if (!canvas.hidden) plot(canvas, typicalOf(name), curve);
    }
  }

  const fill = () => $("reel").replaceChildren(
    element("h2", {}, "Source"),
    table([
      ["path", REEL.source],
      ["frames", `${REEL.numbers[0]}–${REEL.numbers.at(-1)}`],
      ["found", [plural(REEL.cuts.length, "cut"), plural(REEL.repeats.length, "repeat"), `${grouped(REEL.lost.length)} lost`].join(", ")],
      ["rebuilt", Object.values(REEL.rebuilt).flat().join(", ") || "none"],
      ["repaired", `${plural(sum(REEL.blotches), "region")}, ${plural(sum(REEL.pixels), "pixel")}`],
      ["reel", REEL.path],
      ["identity", REEL.identity],
    ]),
    element("h2", {}, LIVE ? "This page" : "This report", element("small", {}, `film-restore ${REEL.version}`)),
    table([
      ["display", `8 bits; ${REEL.mapping}`],
      ["shape", `pixel aspect ${Number(REEL.aspect.toFixed(3))}${REEL.turn.join() === "false,1,1" ? "" : "; turned as the source says"}`],
      ["pictures", REEL.lossless ? "lossless" : "JPEG, the same before and after; lossless round the repairs unless a frame has very many"],
    ]),
    ...Object.entries(REEL.settings).flatMap((entry) => program(...entry)),
  );
  addEventListener("resize", draw);
  listeners.push((changes) => {
    if (state.tab !== "reel") return;
    if (["tab", "corrected", "counted"].some((name) => name in changes)) fill();
    if (["tab", "corrected", "counted", "frame"].some((name) => name in changes)) requestAnimationFrame(draw);
  });
})();
