import time
from collections import Counter

import pytest

from varstok.errors import VarstokError
from varstok_demo.page import jobs
from varstok_demo.page.controls import VoiceForm
from varstok_demo.page.jobs import Job, Jobs


class Counting:
    """Work that counts its steps under its form's voice, for as long as it may."""

    def __init__(self, resumable):
        self.jobs = Jobs(VoiceForm, self.work, resumable)
        self.begun, self.ended, self.steps, self.is_over = [], [], Counter(), False

    def work(self, form, job):
        self.begun.append(form.voice)
        try:
            while not self.is_over:
                job.show(facts="Counting")
                self.steps[form.voice] += 1
                time.sleep(0.001)
        finally:
            self.ended.append(form.voice)

    def start(self, job_id, voice=None):
        self.jobs.start(job_id, VoiceForm(voice=voice or job_id))

    def wait_for_steps(self, voice):
        enough = self.steps[voice] + 20
        wait_until(lambda: self.steps[voice] > enough)


def wait_until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


@pytest.fixture
def work(request):
    yield (counting := Counting(getattr(request, "param", 0)))
    counting.is_over = True


def test_a_fault_is_logged_and_shown_as_a_failure_without_its_details(caplog):
    job = Job(VoiceForm(), lambda _: None)
    job.run(lambda *_: {}["secret"])
    assert job.status()["state"] == "failed" and "secret" not in str(job.status()) and "secret" in caplog.text


def test_no_path_of_the_scratch_folder_is_shown(tmp_path, monkeypatch):
    def work(form, _):
        raise VarstokError(f"{form.recording} cannot go to {tmp_path / 'outputs' / 'a.wav'}: the disk is full")

    monkeypatch.setenv("GRADIO_TEMP_DIR", str(tmp_path))
    job = Job(VoiceForm(recording=tmp_path / "a b.wav"), lambda _: None)
    job.run(work)
    assert job.status()["problem"] == "The recording cannot go to a file of the demo: the disk is full."


def test_an_id_starts_one_job_which_waits_its_turn_and_a_full_queue_refuses_more(work, monkeypatch):
    monkeypatch.setattr(jobs, "MAX_UNFINISHED", 4)
    for job_id in "aabcd":
        work.start(job_id)
    with pytest.raises(VarstokError, match="busy"):
        work.start("e")
    work.wait_for_steps("a")
    assert work.jobs.status("c")["facts"] == "Waiting for its turn…"
    work.jobs.stop("c")
    work.jobs.stop("a")
    work.wait_for_steps("d")
    wait_until(lambda: work.ended == ["a"])
    assert sorted(work.begun) == ["a", "b", "d"] and work.jobs.status("c")["state"] == "stopped"


@pytest.mark.parametrize("work", [1], indirect=True)
def test_a_stopped_job_stands_still_and_goes_on_until_a_later_one_is_kept_in_its_place(work):
    work.start("a")
    work.start("b")
    work.wait_for_steps("a")
    work.jobs.stop("a")
    steps = work.steps["a"]
    work.wait_for_steps("b")
    assert work.steps["a"] <= steps + 1
    work.start("again", "a")
    work.jobs.stop("a")  # late, from the page that stopped it before
    work.wait_for_steps("a")
    assert [work.jobs.status(each)["state"] for each in ("a", "again")] == ["stopped", "running"]
    assert sorted(work.begun) == ["a", "b"]
    work.jobs.stop("b")
    work.jobs.stop("again")
    wait_until(lambda: work.ended == ["b"])


@pytest.mark.parametrize("work", [1], indirect=True)
def test_a_job_that_nobody_watches_stands_still_until_its_page_returns(work):
    work.start("a")
    work.start("b")
    work.wait_for_steps("a")
    work.jobs._by_id["a"].watched -= jobs.UNWATCHED_SECONDS
    steps = work.steps["a"]
    work.wait_for_steps("b")
    assert work.steps["a"] <= steps + 1
    assert work.jobs.status("a")["state"] == "running"
    work.wait_for_steps("a")
