import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from varstok.errors import VarstokError
from varstok_demo.page import jobs
from varstok_demo.page.jobs import Job, Jobs


def test_a_fault_is_logged_and_shown_as_a_failure_without_its_details(caplog):
    job = Job({})
    job.run(lambda _: {}["secret"])
    assert job.status()["state"] == "failed" and "secret" not in str(job.status()) and "secret" in caplog.text


def test_no_path_of_the_scratch_folder_is_shown(tmp_path, monkeypatch):
    def work(_):
        raise VarstokError(f"{tmp_path / 'a b.txt'} cannot go to {tmp_path / 'outputs' / 'a.wav'}: the disk is full")

    monkeypatch.setenv("GRADIO_TEMP_DIR", str(tmp_path))
    job = Job({str(tmp_path / "a b.txt"): "the file"})
    job.run(work)
    assert job.status()["problem"] == "The file cannot go to a file of the demo: the disk is full."


def test_a_job_that_nobody_watches_stops():
    def work(job):
        job.watched -= jobs.UNWATCHED_SECONDS + 1
        job.show(facts="Going on")

    job = Job({})
    job.run(work)
    assert (job.status()["state"], job.status()["facts"]) == ("stopped", "Starting…")


def test_an_id_starts_one_job_and_a_full_queue_refuses_more(monkeypatch):
    monkeypatch.setattr(jobs, "MAX_RUNNING", 2)
    every, go_on, ran = Jobs(), threading.Event(), []
    with ThreadPoolExecutor(1) as thread:

        def start(name):
            return every.start(name, lambda _: (go_on.wait(60), ran.append(name)), {}, thread)

        assert start("a") is start("a")
        waiting = start("b")
        with pytest.raises(VarstokError, match="busy"):
            start("c")
        waiting.stop()
        start("d")
        go_on.set()
    assert ran == ["a", "d"]
