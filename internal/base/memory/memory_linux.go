package memory

import (
	"io/fs"
	"math"
	"os"
	"path"
	"strconv"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Free is the number of bytes that the machine, the control groups and ulimit all allow this process to add.
func Free() int64 {
	root := os.DirFS("/")
	free := freeIn(root)
	for resource, used := range map[int]string{unix.RLIMIT_AS: "VmSize:", unix.RLIMIT_DATA: "VmData:"} {
		const arena = 64 << 20 // the runtime reserves addresses in such steps
		var limit unix.Rlimit
		if kib, ok := figure(root, "proc/self/status", used); ok && unix.Getrlimit(resource, &limit) == nil && limit.Cur < math.MaxInt64 {
			free = min(free, int64(limit.Cur)-kib<<10-2*arena)
		}
	}
	return max(free, 0)
}

func freeIn(root fs.FS) int64 {
	free := int64(math.MaxInt64)
	if kib, ok := figure(root, "proc/meminfo", "MemAvailable:"); ok {
		swap, _ := figure(root, "proc/meminfo", "SwapFree:")
		free = (kib + swap) << 10
	}
	groups, _ := fs.ReadFile(root, "proc/self/cgroup")
	for line := range strings.Lines(string(groups)) {
		fields := strings.SplitN(strings.TrimSpace(line), ":", 3)
		if len(fields) < 3 || fields[1] != "" && fields[1] != "memory" {
			continue
		}
		// Only anonymous memory counts as used, since cached files give way.
		limitFile, used := "memory.max", "anon "
		if fields[1] != "" {
			limitFile, used = "memory.limit_in_bytes", "total_rss "
		}
		top := path.Join("sys/fs/cgroup", fields[1])
		for dir := path.Join(top, fields[2]); strings.HasPrefix(dir, top); dir = path.Dir(dir) {
			if limit, ok := figure(root, path.Join(dir, limitFile), ""); ok {
				taken, _ := figure(root, path.Join(dir, "memory.stat"), used)
				free = min(free, limit-taken)
			}
		}
	}
	return free
}

// figure reads the number that follows a label at the start of a line.
func figure(root fs.FS, name, label string) (int64, bool) {
	data, _ := fs.ReadFile(root, name)
	for line := range strings.Lines(string(data)) {
		if rest, ok := strings.CutPrefix(line, label); ok {
			n, err := strconv.ParseInt(strings.TrimSuffix(strings.TrimSpace(rest), " kB"), 10, 64)
			return n, err == nil
		}
	}
	return 0, false
}

// preferHugePages saves most of the page faults of filling a buffer, which cost more than reading a file into it.
func preferHugePages(data []byte) {
	const huge = 2 << 20
	if skip := int(-uintptr(unsafe.Pointer(unsafe.SliceData(data))) % huge); len(data) >= skip+huge {
		_ = unix.Madvise(data[skip:][:(len(data)-skip)&^(huge-1)], unix.MADV_HUGEPAGE) // only advice
	}
}
