//go:build unix

package cachestore

import (
	"os"

	"golang.org/x/sys/unix"
)

func diskSpace(dir string) (free, total int64, err error) {
	var stat unix.Statfs_t
	if err := unix.Statfs(dir, &stat); err != nil {
		return 0, 0, err
	}
	const readOnly = 1 // ST_RDONLY on Linux, MNT_RDONLY on the BSDs
	if stat.Flags&readOnly != 0 {
		stat.Bavail = 0
	}
	return int64(stat.Bavail) * int64(stat.Bsize), int64(stat.Blocks) * int64(stat.Bsize), nil
}

// markSparse has nothing to do: a write past the end leaves a hole.
func markSparse(*os.File) {}

// quickOpen spares the four calls with which package os tries to make a file non-blocking. Files ignore it.
const quickOpen = unix.O_NONBLOCK

// isMountPoint does not see a bind mount within one file system.
func isMountPoint(dir string) bool {
	var own, above unix.Stat_t
	// Not filepath.Dir: if dir is a link, the parent of its target is meant.
	return unix.Stat(dir, &own) == nil && unix.Stat(dir+"/..", &above) == nil && own.Dev != above.Dev
}
