"""Downloads, against a server on this machine."""

import hashlib
import os
import threading
from dataclasses import replace
from datetime import datetime
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pytest
import requests

from rtss import DataError, DataWarning, read_panel
from rtss.reading import datasets
from tests.reading.samples import assert_counts, long, notes

CONTENT = long().to_csv(index=False).encode()


@pytest.fixture
def publisher(monkeypatch, tmp_path):
    """Serves every public data set from 127.0.0.1; a test sets what it sends."""
    state = SimpleNamespace(status=200, body=CONTENT, promised=None, requests=0, failures=0, cache=tmp_path / "cache")

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            state.requests += 1
            self.send_response(503 if state.requests <= state.failures else state.status)
            self.send_header("Content-Length", str(state.promised or len(state.body)))
            self.end_headers()
            self.wfile.write(state.body)

        def log_message(self, *_):
            pass

    def pin(sha256):
        monkeypatch.setitem(datasets.DATA_SETS, "nyt-states", replace(datasets.DATA_SETS["nyt-states"], sha256=sha256))

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("RTSS_DATA_DIR", str(state.cache))
        monkeypatch.setattr(datasets, "_RETRY_SECONDS", (0, 0))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        for name, data_set in datasets.DATA_SETS.items():
            if data_set.url:
                url = f"http://127.0.0.1:{server.server_port}/{data_set.url.rpartition('/')[2]}"
                monkeypatch.setitem(datasets.DATA_SETS, name, replace(data_set, url=url))
        pin(hashlib.sha256(CONTENT).hexdigest())
        state.pin = pin
        yield state
        server.shutdown()


def test_a_name_is_downloaded_once_and_credited(publisher):
    for _ in range(2):
        panel = read_panel("nyt-states")
        assert_counts(panel)
    assert publisher.requests == 1
    assert "The New York Times" in notes(panel)


def test_a_passing_fault_is_tried_again_and_a_missing_file_is_not(publisher):
    publisher.failures = 2
    assert datasets.fetch("nyt-states").read_bytes() == CONTENT
    publisher.status = 404
    with pytest.raises(DataError, match="404"):
        datasets.fetch("jhu-measles")
    assert publisher.requests == 4


def test_a_damaged_cache_is_fetched_again(publisher):
    datasets.fetch("nyt-states").write_bytes(CONTENT[:100])
    assert datasets.fetch("nyt-states").read_bytes() == CONTENT


@pytest.mark.parametrize(
    ("fault", "pinned", "message"),
    [
        ({"body": CONTENT[:-9]}, True, "not the published file"),
        ({"body": CONTENT[:-9], "promised": len(CONTENT)}, False, "failed"),
        ({"body": b"<html>Please log in"}, False, "not the published file"),
        ({"status": 404}, True, "failed.*404"),
    ],
)
def test_a_broken_download_is_not_kept(publisher, fault, pinned, message):
    vars(publisher).update(fault)
    if not pinned:
        publisher.pin(None)
    with pytest.raises(DataError, match=message):
        datasets.fetch("nyt-states")
    assert list(publisher.cache.iterdir()) == []


def test_offline_says_how_to_pass_a_local_copy(publisher, monkeypatch):
    def refuse(*_, **__):
        raise requests.ConnectionError

    monkeypatch.setattr(requests, "get", refuse)
    with pytest.raises(DataError, match=r"offline.*us-states\.csv.*that file's path"):
        read_panel("nyt-states")


def test_a_current_file_is_fetched_again_once_it_is_old(publisher):
    path = datasets.fetch("jhu-measles")
    publisher.body = CONTENT + b"more"
    assert datasets.fetch("jhu-measles").read_bytes() == CONTENT
    os.utime(path, (0, 0))
    assert datasets.fetch("jhu-measles").read_bytes() == CONTENT + b"more"


def test_an_old_copy_serves_with_a_warning_when_the_publisher_fails(publisher):
    noon = datetime(2025, 1, 8, 12).timestamp()
    os.utime(datasets.fetch("jhu-measles"), (noon, noon))
    publisher.status = 503
    with pytest.warns(DataWarning, match="copy of 2025-01-08 is used.*503"):
        assert datasets.fetch("jhu-measles").read_bytes() == CONTENT
    assert [path.name for path in publisher.cache.iterdir()] == ["jhu-measles.csv"]


def test_a_file_of_the_same_name_comes_first(publisher, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "nyt-states").write_bytes(CONTENT)
    assert_counts(read_panel("nyt-states"))
    assert publisher.requests == 0


@pytest.mark.parametrize(
    ("name", "file"),
    [("us-covariates", "us_states_covariates_2020-04-28.csv"), ("india-states", "india_datameet_mohfw.json")],
)
def test_checksums_and_columns_are_those_of_the_published_files(shared, name, file):
    content, data_set = (shared / "data" / file).read_bytes(), datasets.DATA_SETS[name]
    assert hashlib.sha256(content).hexdigest() == data_set.sha256
    assert '"{cases}"'.format(**data_set.reading).encode() in content


@pytest.mark.parametrize(
    ("name", "file", "measure", "region", "date", "value"),
    [
        ("cdc-flu-admissions", "cdc_nhsn_flu_admissions.csv", "count", "California", "2025-08-30", 90),
        ("cdc-flu-visits", "cdc_nssp_flu_share.csv", "rate", "US", "2024-12-21", 0.0324),
        ("ecdc-ili", "ecdc_erviss_ili_rates.csv", "rate", "Belgium", None, 48_645.7),
        ("rki-influenza", "germany_rki_influenza.tsv", "count", "Deutschland", None, 1_368_191),
        ("rki-wastewater", "germany_rki_wastewater.tsv", "rate", "Influenza A", "2025-12-10", 11_190.48),
        ("jhu-measles", "jhu_measles_states.csv", "count", "TX", None, 989),
    ],
)
@pytest.mark.filterwarnings("ignore::rtss.DataWarning")
def test_a_current_source_needs_no_option(shared, publisher, name, file, measure, region, date, value):
    publisher.body = (shared / "data" / file).read_bytes()
    panel = read_panel(name)
    assert panel.measure == measure
    assert (panel.cases(region).sum() if date is None else panel.cases(region)[date]) == pytest.approx(value)
    assert datasets.DATA_SETS[name].credit in notes(panel)
