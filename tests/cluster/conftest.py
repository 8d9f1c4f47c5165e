import os

import pytest
from kit.faults import Operator
from kit.shell import SYSTEM, run
from kit.space import Space


def pytest_configure():
    kind = os.environ.get("KIND_CLUSTER")
    context = run("kubectl", "config", "current-context", code=None).stdout.strip()
    if not (context == f"kind-{kind}" if kind else "NODE_STATE" in os.environ):
        pytest.exit("These tests change the whole cluster. Run them with `make cluster`, which starts one.", 2)


@pytest.fixture
def space():
    space = Space()
    yield space
    logs = run(
        "kubectl", "logs", "-n", SYSTEM, "-l", "app.kubernetes.io/name=saferegion", "--tail=2000", code=None
    ).stdout
    print(*[line for line in logs.splitlines() if space.name in line and '"INFO"' not in line][-5:], sep="\n")
    space.close()
    assert "panicked" not in logs


@pytest.fixture
def operator(space, tmp_path):
    operator = Operator(space, tmp_path)
    yield operator
    operator.kill()
    print(operator.log.read_text())
    space.cli("restore", code=None)
