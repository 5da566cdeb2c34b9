"""The client against a stand-in on loopback that follows the service's description."""

import hashlib
import json
import os
import re
import select
import socket
import socketserver
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from jaxsoc.data import fetch_market, read_market
from jaxsoc.data.download import _connection, _service
from jaxsoc.errors import InputError
from tests.data.exports import instants

PERIOD = ("2023-10-25", "2023-10-31")  # Two blocks, and a day of 25 hours.
TIMES = instants(PERIOD[0], 7, "15min")
STEPS = {"quarterhour": "15min", "hour": "1h"}


def milliseconds(times):
    return times.as_unit("ms").asi8


def value(code, ms):
    return 1000 + code / 100 + ms // 900_000 % 500


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server = self.server
        server.requests.append(self.path)
        if moved := server.redirect(self.path):
            self.send_response(moved[0])
            self.send_header("Location", moved[1])
            self.end_headers()
            return
        self.path = self.path.removeprefix(server.url)  # A proxy may pass on the whole address.
        fault = server.faults[self.path].pop(0) if server.faults.get(self.path) else None
        if fault == "silence":
            server.released.wait()
        if fault in ("drop", "silence"):
            return
        answer = self.answer()
        body = b"<html>" if fault == "page" else json.dumps(answer).encode()
        self.send_response(fault if isinstance(fault, int) else 200 if answer else 404)
        self.send_header("Content-Length", str(len(body)))
        if fault == 429:
            self.send_header("Retry-After", "7")
        self.end_headers()
        self.wfile.write(body[:50] if fault == "cut" else body)

    def answer(self):
        pattern = r"/(\d+)/([\w-]+)/(?:index_([a-z]+)|\1_\2_([a-z]+)_(\d+))\.json"
        code, region, listed, resolution, block = re.fullmatch(pattern, self.path).groups()
        if (int(code), region, listed or resolution) not in self.server.offers:
            return None
        weeks = pd.date_range(self.server.monday, periods=5, freq="W-MON", tz="Europe/Berlin")
        starts = milliseconds(weeks).tolist()
        if listed:
            return {"timestamps": [ms for ms in starts if ms not in self.server.unlisted]}
        first = self.server.begins.get((int(code), resolution), 0)
        times = instants(weeks[starts.index(int(block))].date(), 7, STEPS[resolution])
        series = [
            [ms, None if ms in self.server.nulls or ms < first else value(int(code), ms)]
            for ms in milliseconds(times).tolist()
            if ms not in self.server.left_out
        ]
        return {"meta_data": {"version": 1}, "series": series}

    def log_message(self, *_):
        pass


@contextmanager
def serving(server):
    threading.Thread(target=server.serve_forever, args=(0.01,)).start()
    with server:
        yield server
        server.shutdown()


@pytest.fixture(autouse=True)
def smard(monkeypatch, tmp_path):
    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.requests, server.faults, server.nulls, server.waits = [], {}, set(), []
    server.left_out, server.unlisted, server.begins = set(), set(), {}
    server.redirect = lambda path: None
    server.monday, server.released = "2023-10-16", threading.Event()
    server.offers = {(123, "Amprion", "quarterhour"), (4067, "Amprion", "quarterhour")}
    server.offers.add((4169, "DE", "hour"))
    server.url = f"http://127.0.0.1:{server.server_port}"
    monkeypatch.setenv("JAXSOC_SMARD_URL", server.url)
    monkeypatch.setenv("JAXSOC_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(_service, "sleep", server.waits.append)
    with serving(server):
        yield server
        server.released.set()


def block(code, monday):
    start = milliseconds(instants(monday, 1))[0]
    return f"/{code}/Amprion/{code}_Amprion_quarterhour_{start}.json"


def fetch(**options):
    return fetch_market("Amprion", *PERIOD, **{"installed": 12_000} | options)


def assert_complete(market):
    pd.testing.assert_index_equal(market.index, TIMES)
    assert_array_equal(market.forecast_mw, 4 * value(123, milliseconds(TIMES)))
    assert_array_equal(market.actual_mw, 4 * value(4067, milliseconds(TIMES)))
    assert_array_equal(market.day_ahead_price, value(4169, milliseconds(TIMES.floor("1h"))))


def blocks_asked(smard):
    return [path for path in smard.requests if "index" not in path]


def test_command(cli, smard, tmp_path, monkeypatch):
    monkeypatch.setenv("JAXSOC_SMARD_URL", "ftp://127.0.0.1")  # The flag comes first.
    words = ("--start", PERIOD[0], "--end", PERIOD[1], "--installed", 12_000)
    words += ("--region", "amprion", "--base-url", smard.url, "--out", tmp_path / "m.csv")
    status, out, err = cli("fetch", *words)
    assert status == 0
    assert "Bundesnetzagentur | SMARD.de" in out
    assert "2/2" in err
    assert_complete(read_market(tmp_path / "m.csv"))
    assert json.loads(cli("fetch", *words, "--json")[1])["rows"] == 7 * 96 + 4
    assert len(blocks_asked(smard)) == 6


def test_nulls_and_absent_blocks_stay_empty(smard):
    smard.nulls = {milliseconds(TIMES)[5]}
    smard.faults[block(123, "2023-10-30")] = [404]
    with pytest.warns(UserWarning, match="1 of 2 blocks|forecast_mw does not cover") as caught:
        market = fetch()
    assert len(caught) == 2
    assert_array_equal(np.flatnonzero(market.actual_mw.isna()), [5])
    assert market.forecast_mw.isna().sum() == 1 + 2 * 96


def test_retries_back_off(smard):
    smard.faults[block(4067, "2023-10-23")] = ["drop", 503, "cut", "page", 429]
    assert_complete(fetch())
    assert smard.waits == [0.25, 0.5, 1, 2, 7]


def test_a_silent_server_times_out(smard):
    smard.faults[path := block(123, "2023-10-23")] = ["silence"]
    assert_complete(fetch(timeout=0.5))
    assert smard.requests.count(path) >= 2


def test_a_failed_run_writes_nothing_and_the_next_resumes(cli, smard, tmp_path):
    smard.faults[path := block(4067, "2023-10-30")] = [500] * _service.ATTEMPTS
    words = ("--start", PERIOD[0], "--end", PERIOD[1], "--out", tmp_path / "m.csv")
    status, _, err = cli("fetch", *words)
    assert (status, (tmp_path / "m.csv").exists()) == (2, False)
    assert f"{path}: failed 6 times, last with: HTTP 500" in err
    smard.requests.clear()
    assert_complete(fetch())
    assert [asked for asked in smard.requests if "/4169/" not in asked] == [path]


def test_a_damaged_cache_file_is_fetched_again(smard, tmp_path):
    fetch()
    next((tmp_path / "cache").rglob("123_*.json")).write_text('{"series": [[1', encoding="utf-8")
    smard.requests.clear()
    assert_complete(fetch())
    assert len(blocks_asked(smard)) == 1


def test_recent_blocks_are_not_cached(smard):
    day = pd.Timestamp.now().date() - pd.Timedelta(days=7)
    smard.monday = str(day - pd.Timedelta(days=day.weekday()))
    for _ in range(2):
        fetch_market("Amprion", day, day, installed=12_000)
    assert len(blocks_asked(smard)) == 6


def test_both_technologies_and_the_austrian_price(smard):
    smard.offers = {(code, "APG", "hour") for code in (123, 3791, 4067, 1225)}
    smard.offers.add((4170, "AT", "quarterhour"))
    market = fetch_market("APG", *PERIOD, technology="both", installed=4000)
    hours = milliseconds(TIMES.floor("1h"))
    assert_array_equal(market.actual_mw, value(4067, hours) + value(1225, hours))
    assert_array_equal(market.day_ahead_price, value(4170, milliseconds(TIMES)))


def test_capacity_is_never_taken_on_trust(smard, tmp_path):
    with pytest.warns(UserWarning, match="no installed capacity; give installed="):
        assert fetch(installed=None).capacity_mw.isna().all()
    smard.offers = {(code, "Amprion", "hour") for code in (123, 4067, 4169, 186)}
    with pytest.warns(UserWarning, match="does not list; check it"):
        market = fetch(installed=None, cache=tmp_path / "other")
    assert_array_equal(market.capacity_mw, value(186, milliseconds(market.index)))


def test_a_refusal_is_not_retried(smard):
    smard.faults["/123/Amprion/index_quarterhour.json"] = [403]
    with pytest.raises(InputError, match="HTTP 403"):
        fetch()
    assert len(smard.requests) == 1


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"region": "Amprio"}, "did you mean 'amprion'"),
        ({"region": "TenneT"}, "no onshore wind data .* for TenneT"),
        ({"start": "2019-01-01", "end": "2019-01-02"}, "no onshore wind data"),
        ({"start": "2024-07-01"}, "before start="),
        ({"end": "30/06/2024"}, "end= must be a day"),
        ({"zone": "France"}, "DE-LU or AT"),
        ({"technology": "solar"}, "technology"),
        ({"base_url": "127.0.0.1"}, "http://"),
        ({"region": "DE-AT-LU"}, "ended before 2018-10-01"),
        ({"technology": "offshore"}, 'no offshore wind .* give technology="onshore"'),
        ({"timeout": 0}, "timeout="),
    ],
)
def test_bad_requests(options, cause):
    with pytest.raises(InputError, match=cause):
        fetch_market(**options)


@pytest.mark.parametrize("gap", ["nulls", "left_out"])
def test_an_old_week_with_gaps_is_asked_for_again(smard, gap):
    setattr(smard, gap, {milliseconds(TIMES)[5]})
    assert fetch().actual_mw.isna().sum() == 1
    setattr(smard, gap, set())
    smard.requests.clear()
    assert_complete(fetch())
    assert blocks_asked(smard) == [block(123, "2023-10-23"), block(4067, "2023-10-23")]
    assert_complete(fetch())
    assert len(blocks_asked(smard)) == 2


def test_a_cache_of_an_earlier_release_is_used_and_healed(smard, tmp_path):
    """It kept each answer as it came, under a digest of the server's address."""
    folder = tmp_path / "cache/smard" / hashlib.sha256(smard.url.encode()).hexdigest()[:16]
    (folder / "123/Amprion").mkdir(parents=True)
    for monday, kept in {"2023-10-23": None, "2023-10-30": 1100}.items():
        series = [[ms, kept] for ms in milliseconds(instants(monday, 7, "15min")).tolist()]
        (folder / block(123, monday)[1:]).write_text(
            json.dumps({"series": series}), encoding="utf-8"
        )
    forecast = fetch().forecast_mw
    assert_array_equal(forecast[:-192], 4 * value(123, milliseconds(TIMES[:-192])))
    assert (forecast[-192:] == 4400).all()


def test_a_week_that_is_listed_late_is_found(smard):
    smard.unlisted = {milliseconds(instants("2023-10-30", 1))[0]}
    with pytest.warns(UserWarning, match="does not cover|no day-ahead prices of DE-LU for 48 h"):
        fetch()
    smard.unlisted = set()
    assert_complete(fetch())


def test_refresh_replaces_the_cache(cli, smard, tmp_path):
    fetch()
    kept = next((tmp_path / "cache").rglob("123_*.json"))
    series = [[ms, 1100] for ms, _ in json.loads(kept.read_text(encoding="utf-8"))["series"]]
    kept.write_text(json.dumps({"series": series}), encoding="utf-8")
    assert (fetch().forecast_mw == 4400).any()
    words = ("--start", PERIOD[0], "--end", PERIOD[1], "--installed", 12_000, "--refresh")
    assert cli("fetch", *words, "--out", tmp_path / "m.csv")[0] == 0
    assert_complete(read_market(tmp_path / "m.csv"))
    smard.requests.clear()
    assert_complete(fetch())
    assert not blocks_asked(smard)


def around_the_split(smard, region, prices, end="2018-10-02", **options):
    smard.monday = "2018-09-17"
    smard.offers = {(code, region, "hour") for code in (123, 4067)}
    smard.offers |= {(code, "DE", "hour") for code in prices}
    return fetch_market(region, "2018-09-29", end, installed=4000, **options)


@pytest.mark.parametrize(
    ("region", "zone", "later"),
    [("Amprion", None, 4169), ("DE-AT-LU", None, 4169), ("APG", None, 4170), ("DE", "AT", 4170)],
)
def test_prices_across_the_split_of_the_joint_zone(smard, region, zone, later):
    market = around_the_split(smard, region, (251, 4169, 4170), zone=zone)
    codes = np.repeat([251, later], 48)
    assert_array_equal(market.day_ahead_price, value(codes, milliseconds(market.index)))
    assert market.attrs["zone"] == {4169: "DE-LU", 4170: "AT"}[later]


def test_the_joint_zone_by_itself(smard):
    market = around_the_split(smard, "DE-AT-LU", (251, 4169), end="2018-09-30")
    assert_array_equal(market.day_ahead_price, value(251, milliseconds(market.index)))
    assert market.attrs["zone"] == "DE-AT-LU"
    with pytest.warns(UserWarning, match="DE-AT-LU has no prices from 2018-10-01 on"):
        market = around_the_split(smard, "DE-AT-LU", (251, 4169), zone="DE-AT-LU")
    assert market.day_ahead_price.notna().tolist() == [True] * 48 + [False] * 48


@pytest.mark.parametrize(
    ("code", "missing"),
    [
        (4169, "DE-AT-LU for 48 hours between 2018-09-28 22:00 UTC and 2018-09-30 22:00"),
        (251, "DE-LU for 48 hours between 2018-09-30 22:00 UTC and 2018-10-02 22:00"),
    ],
)
def test_missing_prices_are_named(smard, code, missing):
    with pytest.warns(UserWarning, match=missing):
        assert around_the_split(smard, "DE", [code]).day_ahead_price.count() == 48


def test_hourly_prices_lead_quarter_hourly_ones_that_begin_later(smard):
    smard.offers.add((4169, "DE", "quarterhour"))
    smard.begins[4169, "quarterhour"] = milliseconds(TIMES)[96]
    starts = TIMES[:96].floor("1h").append(TIMES[96:])
    assert_array_equal(fetch().day_ahead_price, value(4169, milliseconds(starts)))


def offer_wind(smard, region, *more):
    smard.offers = {(code, region, "hour") for code in (123, 4067, 4169, *more)}


@pytest.mark.parametrize("region", ["Amprion", "TransnetBW"])
def test_both_technologies_inland(smard, region):
    offer_wind(smard, region, 186)
    with pytest.warns(UserWarning, match="no offshore wind: took onshore|does not list") as caught:
        market = fetch_market(region, *PERIOD, technology="both")
    assert len(caught) == 2
    assert_array_equal(market.actual_mw, value(4067, milliseconds(market.index)))
    assert_array_equal(market.capacity_mw, value(186, milliseconds(market.index)))


@pytest.mark.parametrize(("region", "offshore"), [("TenneT", ()), ("Amprion", (1225,))])
def test_offshore_wind_that_exists_is_never_left_out(smard, region, offshore):
    offer_wind(smard, region, *offshore)
    with pytest.raises(InputError, match=r"no offshore wind data \(forecast_mw\)"):
        fetch_market(region, *PERIOD, technology="both")


@pytest.mark.parametrize(("technology", "codes"), [("offshore", [4076]), ("both", [186, 4076])])
def test_offshore_capacity(smard, technology, codes):
    offer_wind(smard, "TenneT", 3791, 1225, 186, 4076)
    with pytest.warns(UserWarning, match="does not list; check it"):
        market = fetch_market("TenneT", *PERIOD, technology=technology)
    assert_array_equal(market.capacity_mw, sum(value(c, milliseconds(market.index)) for c in codes))


def test_half_a_capacity_is_not_taken(smard):
    offer_wind(smard, "TenneT", 3791, 1225, 186)
    with pytest.warns(UserWarning, match="no installed capacity for offshore wind"):
        assert fetch_market("TenneT", *PERIOD, technology="both").capacity_mw.isna().all()


@pytest.mark.parametrize("status", [301, 302, 303, 307, 308])
def test_redirects_are_followed(smard, status):
    def redirect(path):
        if path.startswith("/oldest"):
            return status, path.replace("oldest", "old")
        return (status, smard.url + path.removeprefix("/old")) if "/old" in path else None

    smard.redirect = redirect
    assert_complete(fetch(base_url=f"{smard.url}/oldest"))


@pytest.mark.parametrize(
    ("target", "cause", "requests"),
    [("/again", "redirects, or a loop", 11), ("ftp://127.0.0.1:{port}/", "no web address", 1)],
)
def test_redirects_that_lead_nowhere(smard, target, cause, requests):
    smard.redirect = lambda path: (302, target.format(port=smard.server_port))
    with pytest.raises(InputError, match=cause):
        fetch()
    assert len(smard.requests) == requests


class Relay(socketserver.BaseRequestHandler):
    """A proxy, SOCKS5 or HTTP, that leads to the stand-in whatever it is asked for."""

    def handle(self):
        client, server = self.request, self.server
        server.calls += 1
        if server.reply is not None:
            client.recv(4096)
            client.sendall(server.reply)
            client.recv(4096)
            return
        if client.recv(1, socket.MSG_PEEK) == b"\5":
            for reply in (b"\5\0", b"\5\0\0\1" + bytes(6)):
                client.recv(4096)
                client.sendall(reply)
        with socket.create_connection(server.target) as target:
            while data := (ready := select.select([client, target], [], [])[0][0]).recv(65536):
                (target if ready is client else client).sendall(data)


@pytest.fixture
def proxy(smard, monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    monkeypatch.setattr(_connection, "THIS_COMPUTER", ())
    server = socketserver.ThreadingTCPServer(("127.0.0.1", 0), Relay)
    server.target, server.calls, server.reply = smard.server_address, 0, None
    server.address = f"127.0.0.1:{server.server_address[1]}"
    with serving(server):
        yield server


@pytest.mark.parametrize("scheme", ["socks5://", "socks5h://", "socks://", "http://", ""])
def test_proxies(smard, proxy, monkeypatch, scheme):
    monkeypatch.setenv("all_proxy", scheme + proxy.address)
    monkeypatch.setenv("HTTPS_PROXY", f"socks4://{proxy.address}")  # Not for this address.
    monkeypatch.setenv("NO_PROXY", "[::1],fe80::/10")
    assert_complete(fetch())
    assert proxy.calls == len(smard.requests)


def test_addresses_that_need_no_proxy(proxy, monkeypatch):
    monkeypatch.setenv("ALL_PROXY", f"socks5://{proxy.address}")
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    assert_complete(fetch())
    monkeypatch.delenv("NO_PROXY")
    monkeypatch.setattr(_connection, "THIS_COMPUTER", ("127.0.0.1",))
    assert_complete(fetch(refresh=True))
    assert proxy.calls == 0


@pytest.mark.parametrize("form", ["socks4://me:secret@{}", "http://{}x", "http://", "http://{}000"])
def test_a_proxy_that_cannot_be_used(proxy, monkeypatch, form):
    monkeypatch.setenv("HTTP_PROXY", form.format(proxy.address))
    with pytest.raises(InputError, match="HTTP_PROXY names no proxy") as caught:
        fetch()
    assert "secret" not in str(caught.value)


@pytest.mark.parametrize(
    ("scheme", "reply", "cause"),
    [
        ("socks5", b"", "no SOCKS5 connection"),
        ("socks5", b"HTTP/1.0 400 Bad Request\r\n\r\n", "no SOCKS5 connection"),
        ("http", b"HTTP/1.0 407 Proxy Authentication Required\r\n\r\n", "HTTP 407"),
    ],
)
def test_a_proxy_that_fails_is_named(proxy, monkeypatch, scheme, reply, cause):
    proxy.reply = reply
    monkeypatch.setenv("ALL_PROXY", f"{scheme}://me:secret@{proxy.address}")
    with pytest.raises(
        InputError, match=rf"proxy {proxy.address} \(ALL_PROXY\).*{cause}"
    ) as caught:
        fetch(timeout=5 if reply else 0.05)
    assert "secret" not in str(caught.value)
