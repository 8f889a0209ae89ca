// The body of a Gradio `js_on_load` function. Titles and cues are the user's, so they are only ever set as text.
function make(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function clock(seconds) {
  const [hours, minutes] = [Math.floor(seconds / 3600), Math.floor(seconds / 60) % 60];
  return `${hours}:${[minutes, Math.floor(seconds) % 60].map((part) => String(part).padStart(2, "0")).join(":")}`;
}

// Gradio's own player decodes the whole file first, which a book is too long for.
function player({ audio, captions, chapters }) {
  const track = make("track", { src: captions, kind: "metadata" });
  const sound = make("audio", { src: audio, controls: true, preload: "metadata" }, track);
  const caption = make("p", { className: "caption" });
  track.track.mode = "hidden";
  track.addEventListener("cuechange", () => {
    caption.textContent = [...track.track.activeCues].map((cue) => cue.getCueAsHTML().textContent).join("\n");
  });
  const rows = chapters.map(({ title, start }) => {
    const onclick = () => {
      sound.currentTime = start;
      sound.play();
    };
    return make("button", { onclick }, make("span", {}, title), make("time", {}, clock(start)));
  });
  return [sound, caption, make("div", { className: "chapters" }, ...rows)];
}

function show() {
  const value = props.value ?? {};
  const links = (value.files ?? []).map(({ label, name, url }) => make("a", { href: url, download: name }, label));
  const downloads = links.length ? [make("p", { className: "downloads" }, "Download:", ...links)] : [];
  element.querySelector(".shown").replaceChildren(...(value.audio ? player(value) : []), ...downloads);
}
watch("value", show);
show();
