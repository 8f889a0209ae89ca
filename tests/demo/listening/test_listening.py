import csv
import io
import sqlite3
from contextlib import closing

import httpx
import numpy as np
import pytest
import soundfile
from playwright.sync_api import expect

from varstok.audio.writing import write_audio
from varstok.errors import VarstokError
from varstok_demo.listening.app import create_app
from varstok_demo.listening.design import draw_samples, open_test
from varstok_demo.listening.report import mean_with_interval, write_csv
from varstok_demo.listening.store import Rating, Store

# Each folder is a tone, so that a scripted listener can tell the systems apart by ear alone.
PITCHES = {"ours": 300, "baseline": 600, "prompts": 900}
SAMPLES = ["first-utterance", "second-utterance"]


def tone(hertz, rate, level=0.3):
    return level * np.sin(2 * np.pi * hertz * np.arange(rate // 2) / rate)


def heard(wav):
    samples, rate = soundfile.read(io.BytesIO(wav))
    pitch = np.abs(np.fft.rfft(samples)).argmax() * rate / len(samples)
    return {hertz: name for name, hertz in PITCHES.items()}[round(pitch)]


@pytest.fixture
def systems(tmp_path):
    for sample in SAMPLES:
        write_audio(tmp_path / "ours" / f"{sample}.wav", tone(300, 24000), 24000, synthetic=True)
        write_audio(tmp_path / "baseline" / f"{sample}.flac", tone(600, 16000, 0.02), 16000)
        write_audio(tmp_path / "prompts" / f"{sample}.wav", tone(900, 16000), 16000)
    return [str(tmp_path / "ours"), str(tmp_path / "baseline")]


@pytest.fixture
def store(systems, tmp_path):
    return open_test(tmp_path / "test.sqlite", draw_samples(systems, tmp_path / "prompts", 25, 0))


@pytest.fixture
def client(store, hosted):
    with hosted(create_app(store)) as url, httpx.Client(base_url=url) as client:
        yield client


def trial_path(state):
    return f"/listeners/{state['listener']}/trials/{state['position']}"


def start(page, name):
    page.get_by_label("A name or code").fill(name)
    page.get_by_role("button", name="Start").click()


def play(player):
    player.evaluate("audio => new Promise(done => { audio.onended = done; audio.playbackRate = 4; audio.play() })")


def rate_clip(page, position, scores):
    expect(page.locator("#count")).to_have_text(f"Clip {position} of 4")
    system = heard(httpx.get(page.locator("#speech").evaluate("audio => audio.src")).content)
    for player in page.locator("audio").all():
        play(player)
    for scale, score in zip(["mos", "smos"], scores[system].pop(), strict=True):
        page.locator(f"[name={scale}][value='{score}']").check()
    page.get_by_role("button", name="Save").click()


def test_two_listeners_at_once_give_the_right_means(store, hosted, visit, cli, tmp_path):
    markup = "=1+1<img src=x onerror=document.title=1>"
    scores = {
        "Zoë": {"ours": [(5, 4), (4, 4)], "baseline": [(2, 1), (1, 3)]},
        markup: {"ours": [(3, 4), (4, 4)], "baseline": [(2, 1), (2, 5)]},
    }
    with hosted(create_app(store)) as url:
        pages = {name: visit(url) for name in scores}
        for name, page in pages.items():
            start(page, name)
        for position in range(1, 5):
            for name, page in pages.items():
                rate_clip(page, position, scores[name])
            if position == 2:
                expect(pages["Zoë"].locator("#count")).to_have_text("Clip 3 of 4")
                pages["Zoë"].reload()
        for name, page in pages.items():
            expect(page.get_by_text("All your ratings are saved")).to_be_visible()
            expect(page.locator("#listener")).to_have_text(name)
            assert page.locator("img").count() == 0

    status, out, _ = cli("listen", "--database", store.path, "--csv", tmp_path / "ratings.csv")
    assert status == 0
    # With t = 3.182 for three degrees of freedom.
    assert [" ".join(line.split()) for line in out.splitlines()[1:]] == [
        "baseline 2 4 1.750 ± 0.796 2.500 ± 3.047",
        "ours 2 4 4.000 ± 1.299 4.000 ± 0.000",
    ]
    rows = list(csv.DictReader((tmp_path / "ratings.csv").read_text("utf-8").splitlines()))
    assert [row["listener"] for row in rows] == [f"'{markup}"] * 4 + ["Zoë"] * 4


def test_a_clip_must_be_played_before_it_is_rated(store, hosted, visit):
    with hosted(create_app(store)) as url:
        page = visit(url)
        start(page, "hasty")
        page.locator("[name=mos][value='3']").check()
        page.locator("[name=smos][value='3']").check()
        page.get_by_role("button", name="Save").click()
        expect(page.get_by_role("alert")).to_have_text("Please play the whole clip before you rate it.")
        for player, request in [("#speech", "whole clip"), ("#prompt", "reference too")]:
            page.wait_for_function("id => document.querySelector(id).readyState", arg=player)
            page.locator(player).evaluate("audio => { audio.currentTime = audio.duration - 0.1 }")
            play(page.locator(player))
            page.get_by_role("button", name="Save").click()
            expect(page.get_by_role("alert")).to_contain_text(request)
            play(page.locator(player))
    assert store.ratings() == []


def test_a_name_that_is_taken_is_asked_about_and_no_rating_is_lost_in_silence(store, hosted, visit):
    def scores(score):
        return {"ours": [(score, score)], "baseline": [(score, score)]}

    with hosted(create_app(store)) as url:
        first, second = visit(url), visit(url)
        start(first, "Anna")
        expect(first.locator("#count")).to_have_text("Clip 1 of 4")
        start(second, "anna")
        expect(second.get_by_role("status")).to_contain_text("Welcome back?")
        expect(second.get_by_role("alert")).to_be_hidden()
        expect(second.locator("#trial")).to_be_hidden()
        second.get_by_role("button", name="go on where I left off").click()
        expect(second.locator("#count")).to_have_text("Clip 1 of 4")
        rate_clip(first, 1, scores(5))
        expect(first.locator("#count")).to_have_text("Clip 2 of 4")
        rate_clip(second, 1, scores(1))
        expect(second.locator("#count")).to_have_text("Clip 2 of 4")
        expect(second.get_by_role("alert")).to_contain_text("this rating was not saved")
    assert [rating.mos for rating in store.ratings()] == [5]


def test_each_tab_of_a_browser_keeps_its_own_listener(store, hosted, visit):
    with hosted(create_app(store)) as url:
        first = visit(url)
        start(first, "Ines")
        expect(first.locator("#listener")).to_have_text("Ines")
        second = first.context.new_page()
        second.goto(url)
        expect(second.get_by_label("A name or code")).to_have_value("Ines")
        expect(second.get_by_role("button", name="go on where I left off")).to_be_visible()
        start(second, "Omar")
        expect(second.locator("#listener")).to_have_text("Omar")
        for page, score in [(first, 5), (second, 2)]:
            page.reload()
            rate_clip(page, 1, {"ours": [(score, score)], "baseline": [(score, score)]})
            expect(page.locator("#count")).to_have_text("Clip 2 of 4")
    assert [(rating.listener, rating.mos) for rating in store.ratings()] == [("Ines", 5), ("Omar", 2)]


def test_killing_the_server_loses_no_rating(store, launched):
    with launched("listen", "--database", store.path) as (process, url):
        state = httpx.post(f"{url}/listeners", json={"name": "Ann"}).json()
        for score in (5, 2, 3):
            state = httpx.put(url + trial_path(state), json={"mos": score, "smos": 1}).json()
        process.kill()
    assert [rating.mos for rating in Store(store.path).ratings()] == [5, 2, 3]
    with launched("listen", "--database", store.path) as (process, url):
        assert httpx.post(f"{url}/listeners", json={"name": " ANN ", "returning": True}).json() == state
        assert state["position"] == 4
    assert process.returncode == 0


def test_the_test_answers_only_to_loopback_and_the_names_it_is_given(store, launched):
    with launched("listen", "--database", store.path, "--allow-host", "Hör.Example.") as (_, url):
        hosts = ["localhost", "xn--hr-fka.example:443", "elsewhere.example"]
        assert [httpx.get(url, headers={"Host": host}).status_code for host in hosts] == [200, 200, 403]


def test_nothing_but_the_sound_tells_systems_apart(client):
    joined = client.post("/listeners", json={"name": "Ann"})
    clips = [client.get(trial_path(joined.json() | {"position": n}) + "/speech.wav") for n in range(1, 5)]
    assert sorted(heard(clip.content) for clip in clips) == ["baseline", "baseline", "ours", "ours"]
    for response in [joined, *clips]:
        seen = f"{response.url} {response.headers} {response.content}".lower()
        assert not [word for word in ["ours", "baseline", "utterance", "varstok"] if word in seen]
    assert len({(clip.content[:44], *clip.headers) for clip in clips}) == 1
    levels = [soundfile.read(io.BytesIO(clip.content))[0].std() for clip in clips]
    assert levels == pytest.approx([0.05] * 4, rel=0.01)
    assert heard(client.get(trial_path(joined.json()) + "/prompt.wav").content) == "prompts"


def test_each_listener_has_an_order_of_their_own(store):
    orders = set()
    for number in range(12):
        listener = store.join(f"listener {number}").listener
        orders.add(tuple(heard(store.audio(listener, position, "speech")) for position in range(1, 5)))
    assert len(orders) > 1


def test_audio_is_served_in_ranges(client):
    url = trial_path(client.post("/listeners", json={"name": "Ann"}).json()) + "/speech.wav"
    whole, part = client.get(url).content, client.get(url, headers={"Range": "bytes=4-11"})
    assert (part.status_code, part.content) == (206, whole[4:12])
    assert part.headers["content-range"] == f"bytes 4-11/{len(whole)}"


def test_bad_answers_are_refused_and_the_first_rating_stands(client, store):
    for name in ["", "  ", "x" * 61, "a\0b", None]:
        assert client.post("/listeners", json={"name": name}).status_code == 400
    assert client.post("/listeners", json={"name": "x" * 5000}).status_code == 413
    state = client.post("/listeners", json={"name": "Ann"}).json()
    for scores in [{"mos": 0, "smos": 1}, {"mos": 1, "smos": 6}, {"mos": 2.5, "smos": 1}, {"mos": 3}, {}]:
        assert client.put(trial_path(state), json=scores).status_code == 400
    for stranger in [{"listener": "nobody"}, {"position": 5}]:
        assert client.put(trial_path(state | stranger), json={"mos": 1, "smos": 1}).status_code == 404
    for _ in range(2):
        assert client.put(trial_path(state), json={"mos": 4, "smos": 4}).json()["position"] == 2
    assert client.put(trial_path(state), json={"mos": 1, "smos": 1}).status_code == 409
    assert [(rating.mos, rating.smos) for rating in store.ratings()] == [(4, 4)]


def test_25_samples_are_drawn_from_those_that_every_system_has(tmp_path):
    for system, count in {"a": 40, "b": 39}.items():
        (tmp_path / system).mkdir()
        for number in range(count):
            (tmp_path / system / f"{number}.wav").touch()
    systems = [f"new={tmp_path / 'a'}", str(tmp_path / "b")]
    with pytest.warns(UserWarning, match="left out 1 samples that some system lacks, such as 39"):
        first, again, other = (draw_samples(systems, tmp_path / "a", 25, seed) for seed in (0, 0, 1))
    assert first == again != other
    assert len({sample.name for sample in first} - {"39"}) == 25
    assert list(first[0].outputs) == ["b", "new"]


def test_prompts_come_from_a_test_list(systems, tmp_path):
    lines = [f"{sample}|Said.|prompts/{SAMPLES[0]}.wav|To say." for sample in SAMPLES]
    (tmp_path / "pairs.lst").write_text("\n".join(lines))
    drawn = draw_samples(systems, tmp_path / "pairs.lst", 25, 0)
    assert [(sample.name, sample.prompt.stem) for sample in drawn] == [(sample, SAMPLES[0]) for sample in SAMPLES]


def test_a_list_of_ids_takes_its_prompts_from_the_corpus(systems, tmp_path, cli, monkeypatch):
    monkeypatch.setattr("varstok_demo.hosting.run", lambda *_: None)
    (pairs := tmp_path / "lists" / "pairs.lst").parent.mkdir()
    pairs.write_text(f"{SAMPLES[0]}\t1\tSaid.\t{SAMPLES[1]}\t1\tTo say.\n")
    command = ["listen", *systems, "--list", pairs, "--database", tmp_path / "ids.sqlite", "--port", 0]
    assert "as the corpus" in cli(*command)[2]
    with pytest.warns(UserWarning, match="left out 1 samples with no prompt"):
        assert cli(*command, "--corpus", tmp_path / "prompts")[0] == 0
    store = Store(tmp_path / "ids.sqlite")
    assert heard(store.audio(store.join("Ann").listener, 1, "prompt")) == "prompts"


def test_without_prompts_only_naturalness_is_rated(systems, tmp_path, cli):
    with pytest.warns(UserWarning, match="naturalness only"):
        store = open_test(tmp_path / "mos.sqlite", draw_samples(systems[:1], None, 25, 0))
    assert cli("listen", "--database", store.path, "--report")[1] == "No ratings yet.\n"
    store.rate(store.join("Ann").listener, 1, 4, None)
    _, report, _ = cli("listen", "--database", store.path, "--report")
    assert report.splitlines()[1].split() == ["ours", "1", "1", "4.000", "-"]


def test_a_test_goes_on_only_with_the_same_audio(store, systems, tmp_path):
    store.rate(store.join("Ann").listener, 1, 4, 4)
    assert len(open_test(store.path, draw_samples(systems[::-1], tmp_path / "prompts", 25, 0)).ratings()) == 1
    write_audio(tmp_path / "ours" / f"{SAMPLES[0]}.wav", tone(310, 24000), 24000)
    with pytest.raises(VarstokError, match="holds a test of other audio"):
        open_test(store.path, draw_samples(systems, tmp_path / "prompts", 25, 0))


def test_the_command_refuses_what_it_cannot_use(store, systems, tmp_path, cli):
    def refusal(*arguments, database=tmp_path / "new.sqlite"):
        status, _, err = cli("listen", "--port", 0, "--database", database, *arguments)
        assert status and len(err.splitlines()) == 1
        return err

    assert "there is no test" in refusal("--report")
    assert "is not a folder" in refusal(tmp_path / "absent")
    assert "two systems are called ours" in refusal(systems[0], systems[0])
    assert "cannot read" in refusal(database=tmp_path / "ours" / f"{SAMPLES[0]}.wav")
    (tmp_path / "ours" / f"{SAMPLES[1]}.wav").write_text("not audio")
    assert "is not audio" in refusal(*systems, "--prompts", tmp_path / "prompts")
    assert not (tmp_path / "new.sqlite").exists()
    with closing(sqlite3.connect(store.path)) as database:
        database.execute("PRAGMA user_version = 2")
    assert "newer VARSTok" in refusal(database=store.path)


def test_the_csv_replaces_only_an_earlier_table_of_ratings(store, tmp_path, cli):
    def report(path, *flags):
        return cli("listen", "--database", store.path, "--csv", path, *flags)[0]

    (own := tmp_path / "budget.csv").write_text("item,price\ntea,3\n")
    assert report(own) and own.read_text() == "item,price\ntea,3\n"
    assert report(store.path, "--force") and Store(store.path).trial_count == 4
    assert report(own, "--force") == 0
    store.rate(store.join("Ann").listener, 1, 4, 4)
    assert report(own) == 0 and "Ann" in own.read_text()


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("=SUM(A1)", "'=SUM(A1)"),
        ("+1", "'+1"),
        ("-1", "'-1"),
        ("@x", "'@x"),
        ("a;=1+1", "a;'=1+1"),
        ('Ann-Marie "A", Jr', 'Ann-Marie "A", Jr'),
    ],
)
def test_a_name_is_text_in_the_csv(name, cell, tmp_path):
    write_csv(tmp_path / "ratings.csv", [Rating(name, 1, "ours", "a", 4, None, "now")])
    _, row = csv.reader((tmp_path / "ratings.csv").read_text().splitlines())
    assert row == [cell, "1", "ours", "a", "4", "", "now"]


def test_the_interval_is_students():
    assert mean_with_interval([1, 2, 3, 4, 5]) == "3.000 ± 1.963"
