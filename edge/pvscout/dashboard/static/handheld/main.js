import { byId, celsius, get, isLockedOut, pause, post, toast, visible } from "../common.js";
import { drawScene, tappedShare } from "./scene.js";

const FRAME_GAP_MS = 110;
const STALE_AFTER_S = 5;
// Long enough to read a fault that one frame showed and the next did not.
const FAULT_HOLD_MS = 1200;

let spot = [0.5, 0.5];
let shownNumber = 0;
let recording = false;
let faultShownAt = -Infinity;

function showVerdict({ level, title, detail }) {
  if (level === "fault" || level === "urgent") faultShownAt = performance.now();
  else if (level !== "stale" && performance.now() - faultShownAt < FAULT_HOLD_MS) return;
  document.body.classList.toggle("stale", level === "stale");
  byId("verdict").className = level;
  Object.assign(byId("verdict-title"), { textContent: title, className: title.length > 15 ? "long" : "" });
  byId("verdict-detail").textContent = detail;
}

function showReadings({ temperatures, warnings }) {
  byId("temperatures").hidden = !temperatures;
  byId("relative").hidden = Boolean(temperatures);
  byId("scale-low").textContent = temperatures ? celsius(temperatures.scale_c[0]) : "Cooler";
  byId("scale-high").textContent = temperatures ? celsius(temperatures.scale_c[1]) : "Warmer";
  if (temperatures) {
    if (temperatures.max_c > temperatures.scale_c[1] + 1) byId("scale-high").prepend("≥ ");
    byId("spot").textContent = celsius(temperatures.spot_c);
    byId("max").textContent = celsius(temperatures.max_c);
    byId("max-label").textContent = temperatures.max_on_modules ? "Max on modules" : "Max in view";
  }
  Object.assign(byId("warnings"), { textContent: warnings.join(" "), hidden: !warnings.length });
}

function showDevice(live) {
  recording = live.recording;
  byId("device").textContent = live.device;
  byId("simulated").hidden = !live.simulated;
  Object.assign(byId("recording"), {
    textContent: recording ? "Recording" : "Not recording",
    className: recording ? "on" : "",
  });
  Object.assign(byId("toggle"), { textContent: recording ? "Stop" : "Start", disabled: false });
  byId("snapshot").disabled = live.age_s == null;
}

async function follow() {
  let verdict;
  for (;;) {
    await visible();
    try {
      const live = await get(`api/live?after=${shownNumber}&spot_x=${spot[0]}&spot_y=${spot[1]}`, 4000);
      showDevice(live);
      if (live.scene) {
        await drawScene(live.scene);
        showReadings(live.scene);
        shownNumber = live.number;
        verdict = live.scene.verdict;
      }
      const fresh = live.age_s != null && live.age_s < STALE_AFTER_S;
      showVerdict(fresh ? verdict : { level: "stale", title: "No picture", detail: "Waiting for the camera" });
    } catch (error) {
      shownNumber = 0;
      byId("recording").textContent = byId("recording").className = "";
      byId("toggle").disabled = byId("snapshot").disabled = true;
      const detail = isLockedOut(error) ? "Open the new link that pvscout printed" : "Cannot reach the device";
      showVerdict({ level: "stale", title: "No link", detail });
      await pause(1000);
    }
    await pause(FRAME_GAP_MS);
  }
}

async function act(action, body) {
  try {
    await post(`api/${action}`, body);
    return true;
  } catch (error) {
    toast(`Could not ${action === "snapshot" ? "save" : action}: ${error.message}`, true);
    return false;
  }
}

byId("scene").addEventListener("click", (event) => {
  spot = tappedShare(event) ?? spot;
  shownNumber = 0;
});
byId("toggle").addEventListener("click", () => act(recording ? "stop" : "start"));
byId("snapshot").addEventListener("click", async () => {
  if (await act("snapshot", { note: byId("note").value })) {
    byId("note").value = "";
    toast("Snapshot taken");
  }
});

follow();
