"""The C kernels, as the installer builds them on arm64."""

from tests.emulated import releases


def test_the_service_runs_on_the_kernels(first_install):
    assert first_install.status["load"]["kernels"] == "c"


def test_the_kernels_give_their_twins_bytes(pi):
    pi.run(f"mkdir -p /root/checks; cp -r {releases.THIS}/tests /root/checks")
    said = pi.run(
        "cd /root/checks; /opt/pixelbridge/current/bin/python -m tests.support.kernel_cases 12"
    )
    assert "agree with their twins" in said
