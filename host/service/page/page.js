// The sign's page. All that comes from the sign or its senders is set as text, never as markup.

const PICTURE_MS = 100;
const STATE_MS = 500;
const PATIENCE_MS = 5000;
const SWIPE_PX = 10;
const MOST_LISTED = 200;

const $ = (id) => document.getElementById(id);
const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const token = () => new URLSearchParams(location.hash.slice(1)).get("token");
const when = (time) => new Date(time).toLocaleString([], { dateStyle: "medium", timeStyle: "medium" });

const isLost = () => document.body.classList.contains("lost");

class Refusal extends Error {}

async function api(name, method = "GET", body, signal = null) {
  const response = await fetch(`api/${name}`, {
    method,
    body: body instanceof Blob ? body : JSON.stringify(body),
    headers: token() ? { Authorization: `Bearer ${token()}` } : {},
    signal: method === "GET" ? AbortSignal.timeout(PATIENCE_MS) : signal,
  });
  if (!response.ok) throw Object.assign(new Refusal((await response.json()).error), { status: response.status });
  return name === "picture" && method === "GET" ? response.blob() : response.json();
}

function element(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

function say(id, words) {
  // A screen reader would repeat words that are set again.
  if ($(id).textContent !== words) $(id).textContent = words;
  $(id).hidden = !words;
}

// Commands

// Returns whether the sign carried it out. If not, the reason stays beside the control until its next use.
async function command(name, method, body, route = name, signal = null) {
  say(`${name}-error`, "");
  try {
    await api(route, method, body, signal);
    return true;
  } catch (error) {
    if (!signal?.aborted) say(`${name}-error`, error instanceof Refusal ? error.message : "The sign did not answer.");
    return false;
  }
}

// The picture

const PICTURE_NOTES = {
  unknown: "The sign's picture is not known.",
  own: "The board was playing by itself. It holds its last picture until another is sent.",
};

// On a seven-segment sign: each segment's path, by its pixel.
let segments = new Map();
let segmentsShown;

function svgPath(outline) {
  const path = document.createElementNS($("overlay").namespaceURI, "path");
  path.setAttribute("d", outline);
  return path;
}

async function showSegments(state) {
  const layout = [state.segments, state.width, state.height].join();
  if (layout === segmentsShown) return;
  const found = state.segments ? (await api("segments")).segments : [];
  segments = new Map(found.map(({ pixel, outline }) => [pixel, svgPath(`M${outline.join("L")}z`)]));
  $("segments").replaceChildren(...segments.values());
  $("sign").classList.toggle("digits", segments.size > 0);
  segmentsShown = layout;
}

async function showPicture() {
  const bitmap = await createImageBitmap(await api("picture"));
  const { width, height } = bitmap;
  const canvas = Object.assign($("picture"), { width, height }).getContext("2d", { willReadFrequently: true });
  canvas.drawImage(bitmap, 0, 0);
  bitmap.close();
  const rgba = segments.size && canvas.getImageData(0, 0, width, height).data;
  for (const [pixel, path] of segments) path.setAttribute("fill", `rgb(${rgba.slice(4 * pixel, 4 * pixel + 3)})`);
  $("overlay").setAttribute("viewBox", `0 0 ${width} ${height}`);
  $("sign").style.setProperty("--aspect", width / height);
  $("sign").classList.toggle("fine", ($("sign").clientWidth * devicePixelRatio) / width < 4);
}

// The message

const sending = new Set(); // an AbortController for each request on its way, oldest first

function describe({ kind, text, moves, warnings }, pending, isDark) {
  const what = kind === "text" ? `“${text.replace(/\s+/g, " ")}”` : moves ? "an animation" : "a picture";
  return [`${pending ? "Waiting for the board" : isDark ? "Kept, but not lit" : "On the sign"}: ${what}`, ...warnings].join("\n");
}

function showMessage({ message, trouble, playing, senders, monitor }) {
  const isFed = playing || senders.some((sender) => sender.frames_a_second);
  const none = isFed ? "No message. A sender has the sign, and its next frame replaces one." : "No message.";
  say("message-note", sending.size ? "Sending…" : message ? describe(message, trouble, monitor?.darkened) : none);
}

// The form starts with what was last typed in this tab, or else with the text that is on the sign.
function fillForm({ message }) {
  const { text = "", color = "" } = JSON.parse(sessionStorage.draft ?? "null") ?? message ?? {};
  $("words").value = text;
  if (/^#[0-9a-f]{6}$/i.test(color)) $("ink").value = color;
}

async function send(method, route, body) {
  const earlier = [...sending];
  const request = new AbortController();
  sending.add(request);
  say("message-note", "Sending…");
  if (await command("message", method, body, route, request.signal)) earlier.forEach((each) => each.abort());
  sending.delete(request);
  await showState().catch(showLoss);
}

$("message").addEventListener("submit", (event) => {
  event.preventDefault();
  send("PUT", "text", { text: $("words").value, color: $("ink").value });
});
$("message").addEventListener("input", () => {
  say("message-error", "");
  sessionStorage.draft = JSON.stringify({ text: $("words").value, color: $("ink").value });
});
$("clear").addEventListener("click", () => send("DELETE", "message"));
$("choose").addEventListener("click", () => $("file").click());
$("file").addEventListener("change", async ({ target }) => {
  if (target.files.length) await send("PUT", "picture", target.files[0]);
  target.value = ""; // so that the same file can be chosen again
});

// Faults

let faultsShown;
let faultCount = 0;
let testing = false;

function marks(faults, width) {
  const outlines = new Map();
  for (const { kind, output, pixels } of faults) {
    // On a large sign, the mark of one LED is drawn larger than its pixel.
    const side = output === null ? 1 : Math.max(1, width / 36);
    const shape = `h${side}v${side}h${-side}z` + (output === null ? "" : `l${side} ${side}m0 ${-side}l${-side} ${side}`);
    const corner = (n) => n + (1 - side) / 2;
    const box = (n) => `M${corner(n % width)} ${corner(Math.floor(n / width))}${shape}`;
    const steps = pixels.map((n) => segments.get(n)?.getAttribute("d") ?? box(n));
    outlines.set(kind, (outlines.get(kind) ?? "") + steps.join(""));
  }
  return ["shadow", "mark"].flatMap((layer) =>
    [...outlines].map(([kind, outline]) => {
      const path = svgPath(outline);
      path.classList.add(layer);
      path.dataset.kind = kind;
      return path;
    }),
  );
}

function verdict(diagnosis) {
  if (faultCount) return `${faultCount} fault${faultCount === 1 ? "" : "s"}`;
  if (!diagnosis) return "Not tested yet";
  if (!diagnosis.method) return "Nothing could be tested";
  if (diagnosis.leds_tested) return "No faults";
  return diagnosis.last_full ? "No faults when last tested" : "Nothing was tested";
}

function testTimes({ method, time, leds_tested, last_full }) {
  const full = last_full ? `Last full test: ${when(last_full)}` : "No full test has run.";
  if (time === last_full) return full;
  const reach = leds_tested ? `${leds_tested} LED${leds_tested === 1 ? "" : "s"} tested` : "nothing was tested";
  return `${full}\nLast ${method} test: ${when(time)}, ${reach}`;
}

async function showFaults({ diagnosis, width }) {
  if (diagnosis?.changed !== faultsShown) {
    const { faults, untested } = await api("faults");
    faultsShown = diagnosis?.changed;
    faultCount = faults.length;
    const items = faults.slice(0, MOST_LISTED).map(({ kind, words, since }) => {
      const item = element("li", words);
      item.append(element("div", `First seen ${when(since)}`, "quiet"));
      item.dataset.kind = kind;
      return item;
    });
    if (faults.length > MOST_LISTED) items.push(element("li", `and ${faults.length - MOST_LISTED} more`));
    $("faults").replaceChildren(...items);
    $("marks").replaceChildren(...marks(faults, width));
    say("untested", untested.join(" "));
  }
  say("verdict", verdict(diagnosis));
  say("tested", diagnosis?.method ? testTimes(diagnosis) : "");
}

// No control is ever `disabled`, which would take the keyboard's focus from it.
function showButton() {
  $("diagnose").ariaDisabled = testing || isLost();
  say("diagnose", testing ? "Testing…" : "Diagnose");
}

$("diagnose").addEventListener("click", async ({ target }) => {
  if (target.ariaDisabled === "true") return;
  testing = true;
  showButton();
  $("announcement").textContent = "Testing";
  let result = "";
  try {
    if (await command("diagnose", "POST", {})) {
      await showState();
      result = `Test finished: ${$("verdict").textContent}`;
    }
  } catch (error) {
    showLoss(error);
  }
  $("announcement").textContent = result;
  testing = false;
  showButton();
});

// The emulator's LEDs

let failedShown;

function showEmulator({ emulator, width, height }) {
  $("emulator").hidden = !emulator;
  if (!emulator || JSON.stringify(emulator) === failedShown) return;
  failedShown = JSON.stringify(emulator);
  const { x, y, color } = $("led").elements;
  [x.max, y.max] = [width - 1, height - 1];
  color.replaceChildren(...emulator.colors.map((name) => new Option(name, name, false, name === color.value)));
  const items = emulator.failed.map((led) => {
    const place = `pixel ${led.x}, ${led.y}, ${led.color}`;
    const mend = Object.assign(element("button", "Mend"), { ariaLabel: `Mend ${place}` });
    mend.addEventListener("click", () => {
      $("fail").focus(); // this button is about to go
      command("led", "PUT", { ...led, fault: null });
    });
    const item = element("li", `${place}: ${led.fault}`);
    item.append(mend);
    item.dataset.kind = led.fault;
    return item;
  });
  $("failed").replaceChildren(...items);
}

$("led").addEventListener("submit", (event) => {
  event.preventDefault();
  const { x, y, color, fault } = event.target.elements;
  command("led", "PUT", { x: x.valueAsNumber, y: y.valueAsNumber, color: color.value, fault: fault.value });
});

$("sign").addEventListener("click", ({ clientX, clientY, target }) => {
  const box = $("sign").getBoundingClientRect();
  const { x, y } = $("led").elements;
  x.value = Math.max(0, Math.floor(((clientX - box.left) / box.width) * $("picture").width));
  y.value = Math.max(0, Math.floor(((clientY - box.top) / box.height) * $("picture").height));
  const [pixel] = [...segments].find(([, path]) => path === target) ?? [];
  if (pixel) [x.value, y.value] = [pixel % $("picture").width, Math.floor(pixel / $("picture").width)];
});

// Brightness

let dimming = false;
let dimmedAt = 0;
let touch = null; // where a finger came down on the slider, until it is clear that it is not scrolling

const inPercent = (share) => `${Number(share.toPrecision(3))}%`;

// The figure is the light that the sign has, which is the step nearest to what was asked for.
function showBrightness({ brightness, reached = brightness, next_brightness: next, brightness_waits, trouble }) {
  $("percent").value = inPercent(reached);
  const waiting = next ?? (trouble && Math.abs(reached - brightness) > 1 ? brightness : null);
  const later = brightness_waits ? "This brightness applies from the next picture." : "";
  say("brightness-note", waiting === null ? later : `Waiting to change to ${inPercent(waiting)}.`);
}

// One request at a time: a drag makes many values, and only the latest matters.
async function dim() {
  const slider = $("brightness");
  if (isLost()) slider.value = lastState?.brightness ?? 0;
  if (dimming || touch || isLost()) return;
  dimming = true;
  for (let sent; sent !== slider.valueAsNumber; ) {
    sent = slider.valueAsNumber;
    await command("brightness", "PUT", { percent: sent });
  }
  dimming = false;
  dimmedAt = performance.now();
  await showState().catch(showLoss);
}

// A browser moves the slider as soon as a finger lands on it. Only a tap or a sideways drag may count.
function followTouch({ type, changedTouches: [{ screenX, screenY }] }) {
  if (type === "touchstart") touch = { x: screenX, y: screenY, scrolls: false };
  if (!touch) return;
  const [across, down] = [Math.abs(screenX - touch.x), Math.abs(screenY - touch.y)];
  touch.scrolls ||= type === "touchcancel" || down > Math.max(SWIPE_PX, across);
  const isOver = type === "touchend" || type === "touchcancel";
  if (touch.scrolls) {
    $("brightness").value = lastState?.brightness ?? 0;
    if (isOver) touch = null;
  } else if (isOver || across > SWIPE_PX) {
    touch = null;
    dim();
  }
}

$("brightness").addEventListener("input", dim);
for (const type of ["touchstart", "touchmove", "touchend", "touchcancel"]) {
  $("brightness").addEventListener(type, followTouch, { capture: true, passive: true });
}

// Senders

function showSenders({ senders, playing }) {
  const rows = senders.map(({ name, protocol, address, frames_a_second, malformed, ignored }) => {
    const who = element("td", name || address);
    who.append(element("div", name ? `${protocol}, ${address}` : protocol, "quiet"));
    const row = element("tr", "");
    row.append(who, element("td", frames_a_second.toFixed(1)));
    row.append(element("td", malformed, malformed ? "bad" : ""), element("td", ignored));
    return row;
  });
  $("senders").tBodies[0].replaceChildren(...rows);
  $("senders").hidden = !rows.length;
  say("senders-note", playing ? "dmchain play has the sign." : rows.length ? "" : "Nobody is sending.");
}

// The whole

let lastState;

function showHealth(status, alarm = "") {
  if (!alarm && isLost()) say("diagnose-error", ""); // it only repeated the alarm
  document.title = `${status} · dmchain`;
  say("status", status);
  say("alarm", alarm);
  document.body.classList.toggle("lost", Boolean(alarm));
  $("brightness").ariaDisabled = Boolean(alarm);
  showButton();
}

async function showState() {
  const askedAt = performance.now();
  const state = await api("state");
  if (!lastState) fillForm(state);
  lastState = state;
  $("choose").hidden = Boolean(state.segments);
  $("ink").hidden = state.colors.length === 1;
  document.body.classList.remove("offline");
  await showSegments(state);
  const digits = (state.width / 4) * (state.height / 5);
  const size = state.segments ? `${digits} digit${digits === 1 ? "" : "s"}` : `${state.width} × ${state.height}`;
  say("about", `${state.chip}, ${size}`);
  const later = state.pending ? " The brightness and picture below will be sent when it is back." : "";
  if (state.trouble) showHealth("Board lost", `No board: ${state.trouble.replace(/\w$/, "$&.")}${later}`);
  else showHealth("Live");
  say("warnings", state.warnings.map(({ words }) => words.replace(/^./, (first) => first.toUpperCase())).join("\n"));
  say("picture-note", PICTURE_NOTES[state.picture] ?? "");
  if (!dimming && !touch && askedAt > dimmedAt) $("brightness").value = state.next_brightness ?? state.brightness;
  showBrightness(state);
  showMessage(state);
  showSenders(state);
  showEmulator(state);
  await showFaults(state);
}

function showLoss(error) {
  document.body.classList.add("offline");
  say("message-note", "");
  if (error.status === 401 && lastState) {
    showHealth("Refused", "dmchain has restarted with a new token. Open the new address that it printed.");
  } else if (error instanceof Refusal) {
    showHealth("Refused", `The sign refuses this page: ${error.message}.`);
  } else {
    const moved = " It had no fixed port, so after a restart its address may have changed.";
    showHealth("Offline", `The connection to dmchain is lost. Trying again…${lastState?.fixed_port === false ? moved : ""}`);
  }
}

async function repeat(work, pauseMs, onError) {
  for (;;) await Promise.all([document.hidden || work().catch(onError), sleep(pauseMs)]);
}

repeat(showState, STATE_MS, showLoss);
repeat(showPicture, PICTURE_MS, () => sleep(STATE_MS)); // the state's loop tells the user
