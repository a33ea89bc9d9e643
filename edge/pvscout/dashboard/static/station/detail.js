// One finding in full, and its review.

import { byId, celsius, element, kelvin, post, toast } from "../common.js";
import {
  classWords, dateAndTime, draw, factRows, known, percent, pictureButton, pictureUrl, power,
  setOptions, severityBadge, severityName, unknown,
} from "./parts.js";
import { isPlaced, state } from "./state.js";

const STATES = {
  open: "Not reviewed",
  confirmed: "Confirmed",
  relabelled: "Relabelled",
  rejected: "Rejected: left out of report and exports",
  withdrawn: "Withdrawn by the device after more views",
};

let actions;
/** What the form was last filled from, and whether the person has changed it since. */
let form = { filledFrom: null, id: null, edited: false };

const selected = () => state.findings.get(state.selectedId);

export function startDetail(givenActions) {
  actions = givenActions;
  byId("confirm").addEventListener("click", () => send(acceptance()));
  byId("reject").addEventListener("click", () => send({ verdict: "rejected", note: byId("note").value }));
  byId("undo").addEventListener("click", () => send({ verdict: null }));
  byId("review").addEventListener("input", () => {
    form.edited = true;
    nameConfirmButton();
  });
  byId("viewer").addEventListener("click", () => byId("viewer").close());
}

function acceptance() {
  const { reported } = selected();
  const [className, severity] = [byId("new-class").value, Number(byId("new-severity").value)];
  const isRelabelled = className !== reported.class;
  return {
    verdict: isRelabelled ? "relabelled" : "confirmed",
    class: isRelabelled ? className : null,
    severity: severity === reported.severity ? null : severity,
    note: byId("note").value,
  };
}

function nameConfirmButton() {
  byId("confirm").textContent = acceptance().verdict === "relabelled" ? "Relabel" : "Confirm";
}

async function send(review) {
  try {
    await post(`api/findings/${encodeURIComponent(state.selectedId)}/review`, review);
    form = { ...form, filledFrom: null, edited: false };
    actions.refresh();
  } catch (error) {
    toast(`The review was not saved: ${error.message}`, true);
  }
}

function pictures([id, title, sizes]) {
  const button = (kind) => pictureButton(pictureUrl(id, kind, sizes[kind]), `${title}, ${kind} picture`);
  return [
    sizes.thermal ? button("thermal") : element("p", { className: "unknown" }, "No thermal picture"),
    ...(sizes.visible ? [button("visible")] : []),
  ];
}

function measures(finding) {
  const isOverruled = finding.class !== finding.reported.class;
  return [
    ["ΔT", known(finding.delta_t_k, kelvin) ?? unknown("not measured")],
    ["Maximum", known(finding.max_c, celsius) ?? unknown("not measured")],
    ["Confidence", isOverruled ? unknown("by review") : percent(finding.confidence)],
  ].map((measure) => element("div", {}, ...factRows([measure])));
}

function facts(finding) {
  const error = known(finding.position_error_m, (metres) => ` ±${metres.toFixed(1)}\u00a0m`) ?? "";
  return factRows([
    finding.place && ["Place", finding.place],
    ["Position", isPlaced(finding) ? `${finding.lat.toFixed(6)}, ${finding.lon.toFixed(6)}${error}` : null],
    finding.delta_t_1000_k != null && ["Normalised ΔT", `${kelvin(finding.delta_t_1000_k)} at 1000 W/m²`],
    ["Estimated loss", known(finding.power_loss_w, power)],
    finding.class !== finding.reported.class && ["Reported as", `${classWords(finding.reported.class)[0]}, ${percent(finding.confidence)}`],
    ["Views", `${finding.views}, best in ${finding.source}`],
    ["Time", dateAndTime(finding.time)],
    ["Device", finding.device],
  ]);
}

function fillForm(finding) {
  const source = JSON.stringify([finding.id, finding.class, finding.severity, finding.note]);
  // A revision that arrives must not wipe what is being typed.
  if (source !== form.filledFrom && !(form.edited && form.id === finding.id)) {
    form = { filledFrom: source, id: finding.id, edited: false };
    const seen = [...state.findings.values()].map((each) => each.reported.class);
    const names = [...new Set([...Object.keys(state.setup.classes), ...seen, finding.class])];
    setOptions(byId("new-class"), names.map((name) => [name, classWords(name)[0]]), finding.class);
    setOptions(byId("new-severity"), [3, 2, 1].map((level) => [level, severityName(level)]), finding.severity);
    byId("note").value = finding.note;
  }
  Object.assign(byId("state"), { textContent: STATES[finding.state], className: finding.state });
  byId("undo").hidden = finding.state === "open" || finding.state === "withdrawn";
  nameConfirmButton();
}

export function drawDetail() {
  const finding = selected();
  byId("finding").hidden = !finding;
  byId("no-detail").hidden = Boolean(finding);
  if (!finding) return;
  byId("finding").className = `s${finding.severity}`;
  byId("title").textContent = finding.title;
  byId("description").textContent = classWords(finding.class)[1];
  byId("action").textContent = finding.action ?? state.setup.severities[finding.severity][1];
  draw(byId("severity"), finding.severity, (level) => [severityBadge(level)]);
  draw(byId("pictures"), [finding.id, finding.title, finding.pictures], pictures);
  draw(byId("measures"), finding, measures);
  draw(byId("facts"), finding, facts);
  fillForm(finding);
}
