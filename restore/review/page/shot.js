// film-restore report: trying other settings on the frame in view, and applying them to its shot.
"use strict";

const shot = (() => {
  const NAMES = ["strength", "polarity"];
  const spans = () => REEL.settings.detect ?? [];
  const heldOn = (index) => spans().findLast(([start]) => start <= index)?.[1] ?? {};
  const agree = (a, b) => NAMES.every((name) => a[name] === b[name]);
  const isTunable = (name) => name !== "strength" || heldOn(state.index).method !== "classic";

  function isMixed() {
    const [first, last] = shotOf(state.index);
    return spans().some(([start, settings]) => first < start && start <= last && !agree(settings, heldOn(first)));
  }

  function tryOut(name, value) {
    const held = heldOn(state.index);
    const { strength, polarity } = { ...held, ...state.trial, [name]: value };
    const trial = agree({ strength, polarity }, held) && !isMixed() ? null : { strength, polarity };
    change({ trial, tab: "shot", chosen: null, ...(state.view === "before" && { view: "wipe" }) });
  }

  function cycle(name) {
    if (!LIVE || !REEL.hasDirt || !isTunable(name)) return;
    const values = [...$(name).children].map((button) => button.value);
    tryOut(name, values[(values.indexOf((state.trial ?? heldOn(state.index))[name]) + 1) % values.length]);
  }

  async function apply() {
    const [{ trial }, [index, last]] = [state, shotOf(state.index)];
    if (!trial || edits.isBusy()) return;
    const words = `${trial.strength}, ${trial.polarity} on frames ${spanOf(index, last)}`;
    await edits.send("settings", { index, last, ...trial }, { owner: index, last, words, isSettings: true });
    if (state.trial === trial && !state.failure) change({ trial: null });
  }

  function outcome() {
    if (!state.trial) return isMixed() ? "The settings change within this shot; these are this frame's." : "Choose another setting to try it on the frame in view.";
    if (loading || !state.frame) return "Trying…";
    const held = REEL.blotches[state.frame.index];
    return `${plural(state.frame.repairs.length, "repair")} on this frame${held < 0 ? "" : `, against ${grouped(held)} now`}. Nothing is kept until it is applied.`;
  }

  function show() {
    if (state.tab !== "shot") return;
    const [[first, last], held] = [shotOf(state.index), heldOn(state.index)];
    $("shot-title").textContent = `Shot ${grouped(bisect(REEL.cuts, first + 1) + 1)} of ${grouped(REEL.cuts.length + 1)}`;
    $("shot-frames").textContent = `frames ${spanOf(first, last)}`;
    for (const name of NAMES) {
      for (const button of $(name).children) {
        press(button, button.value === (state.trial ?? held)[name]);
        button.classList.toggle("tried", button.value !== held[name]);
        button.disabled = !isTunable(name);
      }
    }
    $("outcome").textContent = outcome();
    $("apply").textContent = `Apply to the shot's ${plural(last - first + 1, "frame")}`;
    $("apply").disabled = $("cancel").disabled = !state.trial;
    const latest = edits.done.at(-1);
    $("applied").hidden = !(latest?.isSettings && covers(latest, state.index));
    $("applied-text").textContent = `Applied ${latest?.words}.`;
  }

  for (const name of NAMES) for (const button of $(name).children) button.onclick = () => tryOut(name, button.value);
  $("apply").onclick = apply;
  $("cancel").onclick = () => change({ trial: null });
  $("take-back").onclick = edits.undo;
  listeners.push(() => state.tab === "shot" && requestAnimationFrame(show));

  return { cycle, apply };
})();
