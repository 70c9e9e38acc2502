import sys

import pytest

from spaiprec._runtime.memory import available_memory


@pytest.mark.skipif(sys.platform == "win32", reason="Windows is asked directly")
def test_the_tightest_limit_counts_and_cached_files_are_free(tmp_path):
    def write(name, text):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)

    write("proc/meminfo", "MemTotal: 9000 kB\nMemAvailable: 3000 kB\nSwapFree: 1000 kB\n")
    assert available_memory(tmp_path) == 4000 * 1024
    write("proc/self/cgroup", "0::/outer/inner\n")
    write("sys/fs/cgroup/outer/inner/memory.max", "max\n")
    write("sys/fs/cgroup/outer/memory.max", "5000\n")
    write("sys/fs/cgroup/outer/memory.current", "4000\n")
    write("sys/fs/cgroup/outer/memory.stat", "anon 3700\ninactive_file 300\n")
    assert available_memory(tmp_path) == 1300
