// Messages, titles and cues hold the user's words, so they are only ever set as text.
function makeElement(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function pause(milliseconds) {
  return new Promise((resume) => setTimeout(resume, milliseconds));
}

function showNotice(notice, { source, facts, spans, warnings, problem }) {
  if (!notice.children.length) {
    const roles = { source: null, facts: null, spans: null, warning: "status", problem: "alert" };
    notice.append(...Object.entries(roles).map(([className, role]) => makeElement("p", { className, role })));
  }
  for (const [kind, text] of Object.entries({ source, facts, spans, warning: warnings?.join("\n"), problem })) {
    const line = notice.querySelector(`.${kind}`);
    // Setting the same text again would undo a selection, and have it announced again.
    if (line.textContent !== (text ?? "")) line.textContent = text ?? "";
  }
}

function clockTime(seconds) {
  const [hours, minutes] = [Math.floor(seconds / 3600), Math.floor(seconds / 60) % 60];
  return `${hours}:${[minutes, Math.floor(seconds) % 60].map((part) => String(part).padStart(2, "0")).join(":")}`;
}

// Gradio's own player decodes the whole file first, which a book is too long for.
function finishedAudio({ name, audio, captions, files, chapters = [] }) {
  const track = makeElement("track", { src: captions, kind: "metadata" });
  const sound = makeElement("audio", { src: audio, controls: true, preload: "metadata" }, track);
  const caption = makeElement("p", { className: "caption" });
  track.track.mode = "hidden";
  track.addEventListener("cuechange", () => {
    caption.textContent = [...track.track.activeCues].map((cue) => cue.getCueAsHTML().textContent).join("\n");
  });
  const rows = chapters.map(({ title, start }) => {
    const onclick = () => {
      sound.currentTime = start;
      sound.play();
    };
    return makeElement(
      "button",
      { onclick },
      makeElement("span", {}, title),
      makeElement("time", {}, clockTime(start)),
    );
  });
  const links = files.map(({ label, name, url }) => makeElement("a", { href: url, download: name }, label));
  return [
    sound,
    makeElement("p", { className: "downloads" }, `Download ${name}:`, ...links),
    caption,
    makeElement("div", { className: "chapters" }, ...rows),
  ];
}
