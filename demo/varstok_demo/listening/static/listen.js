const byId = (id) => document.getElementById(id);
const [welcome, trial, speech, prompt] = ["welcome", "trial", "speech", "prompt"].map(byId);
const LISTENER_KEY = "varstok-listener";
// The end of a clip may be silence, and a reference is heard again with each system.
const HEARD_SHARE = 0.9;
const HEARD_REFERENCE_SECONDS = 5;
let state = null;

const trialPath = () => `listeners/${state.listener}/trials/${state.position}`;
const askIfReturning = (asks) => ([byId("taken").hidden, byId("start").hidden] = [!asks, asks]);
const say = (problem) => (byId("problem").textContent = problem);

function show(next) {
  state = next;
  say("");
  speech.pause();
  prompt.pause();
  welcome.hidden = Boolean(state);
  askIfReturning(false);
  byId("who").hidden = !state;
  trial.hidden = !state?.position;
  byId("done").hidden = !state || !trial.hidden;
  for (const storage of [sessionStorage, localStorage]) storage.setItem(LISTENER_KEY, state?.listener ?? "");
  if (!state) return;

  byId("listener").textContent = state.name;
  if (trial.hidden) return;
  trial.reset();
  byId("count").textContent = `Clip ${state.position} of ${state.total}`;
  Object.assign(byId("progress"), { max: state.total, value: state.position - 1 });
  byId("likeness").hidden = byId("likeness").disabled = !state.has_prompts;
  speech.src = `${trialPath()}/speech.wav`;
  if (state.has_prompts) prompt.src = `${trialPath()}/prompt.wav`;
  scrollTo(0, 0);
}

function wasHeard({ played, duration }, enoughSeconds = Infinity) {
  let seconds = 0;
  for (let range = 0; range < played.length; range++) seconds += played.end(range) - played.start(range);
  return seconds >= Math.min(HEARD_SHARE * duration, enoughSeconds);
}

// Shows the answer, and returns its status.
async function send(method, path, body) {
  let status = null;
  const buttons = document.querySelectorAll("button");
  buttons.forEach((button) => (button.disabled = true));
  try {
    const response = await fetch(path, { method, body: JSON.stringify(body) });
    const answer = await response.json();
    status = response.status;
    if (response.ok) show(answer);
    else say(answer.detail);
  } catch {
    say("The test's server did not answer. Your earlier ratings are safe; please try again in a moment.");
  }
  buttons.forEach((button) => (button.disabled = false));
  return status;
}

welcome.addEventListener("submit", async (event) => {
  event.preventDefault();
  if ((await send("POST", "listeners", { name: byId("name").value })) !== 409) return;
  say("");
  askIfReturning(true);
});
byId("name").addEventListener("input", () => (askIfReturning(false), say("")));
byId("return").addEventListener("click", () =>
  send("POST", "listeners", { name: byId("name").value, returning: true }),
);

trial.addEventListener("submit", async (event) => {
  event.preventDefault();
  if (!wasHeard(speech)) return say("Please play the whole clip before you rate it.");
  if (state.has_prompts && !wasHeard(prompt, HEARD_REFERENCE_SECONDS)) return say("Please play the reference too.");
  const scores = [...new FormData(trial)].map(([scale, score]) => [scale, Number(score)]);
  if ((await send("PUT", trialPath(), Object.fromEntries(scores))) === 409) {
    const reason = byId("problem").textContent;
    await send("GET", `listeners/${state.listener}`);
    say(reason);
  }
});

for (const [player, other] of [
  [speech, prompt],
  [prompt, speech],
]) {
  player.addEventListener("play", () => (other.pause(), say("")));
  player.addEventListener("error", () => say("The audio did not load. Please reload the page."));
}

byId("leave").addEventListener("click", () => (welcome.reset(), show(null)));

// A tab keeps its own listener. A new tab may be another person's, so it only offers the browser's last.
const [own, last] = [sessionStorage, localStorage].map((storage) => storage.getItem(LISTENER_KEY));
if (own && (await send("GET", `listeners/${encodeURIComponent(own)}`)) === 404) show(null);
if (own === null && last) {
  const known = await fetch(`listeners/${encodeURIComponent(last)}`).catch(() => null);
  if (known?.ok) byId("name").value = (await known.json()).name;
  askIfReturning(Boolean(known?.ok));
}
welcome.hidden = Boolean(state);
