import socket
import time

import pytest

FIT = "fit hazard-curve panel.csv"


def ending(process, code=0):
    stderr = process.communicate(timeout=300)[1]
    assert process.returncode == code, stderr
    return stderr


def results(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.suffix != ".html"}


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return f"127.0.0.1:{server.getsockname()[1]}"


def wait_for_saved_jobs(folder, process, count=1):
    while len(list(folder.glob("*/*.zip"))) < count:
        assert process.poll() is None, process.communicate()[1]
        time.sleep(0.002)


def listening_addresses(pid):
    psutil = pytest.importorskip("psutil")  # which comes with Dask
    try:
        sockets = psutil.Process(pid).net_connections("tcp")
    except (psutil.NoSuchProcess, psutil.AccessDenied):  # it has just ended
        return set()
    return {
        connection.laddr.ip for connection in sockets if connection.status == psutil.CONN_LISTEN
    }
