package memory

import (
	"testing"
	"testing/fstest"
)

func TestFreeMemoryIsTheLeastThatAnyLimitLeaves(t *testing.T) {
	root := fstest.MapFS{}
	for _, c := range []struct {
		file, text string
		want       int64
	}{
		{"proc/meminfo", "MemFree: 1 kB\nMemAvailable:     900 kB\nSwapFree: 100 kB\n", 1000 << 10},
		{"proc/self/cgroup", "4:memory:/old\n3:cpu:/x\n0::/a/b\n", 1000 << 10},
		{"sys/fs/cgroup/a/b/memory.max", "max\n", 1000 << 10},
		{"sys/fs/cgroup/a/memory.max", "5000\n", 5000},
		{"sys/fs/cgroup/a/memory.stat", "anon_thp 7\nanon 1000\nfile 3000\n", 4000},
		{"sys/fs/cgroup/memory/old/memory.limit_in_bytes", "300\n", 300},
	} {
		if root[c.file] = (&fstest.MapFile{Data: []byte(c.text)}); freeIn(root) != c.want {
			t.Errorf("with %s: got %d, want %d", c.file, freeIn(root), c.want)
		}
	}
}
