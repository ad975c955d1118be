package cachestore

import (
	"os"

	"golang.org/x/sys/windows"
)

func diskSpace(dir string) (free, total int64, err error) {
	path, err := windows.UTF16PtrFromString(dir)
	if err != nil {
		return 0, 0, err
	}
	var available, size uint64
	err = windows.GetDiskFreeSpaceEx(path, &available, &size, nil)
	return int64(available), int64(size), err
}

// markSparse stops NTFS from filling holes with zeros. Other file systems refuse, and still work.
func markSparse(file *os.File) {
	var returned uint32
	_ = windows.DeviceIoControl(windows.Handle(file.Fd()), windows.FSCTL_SET_SPARSE, nil, 0, nil, 0, &returned, nil)
}

const quickOpen = 0

// isMountPoint has nothing to find: a volume in a folder is a link here, which checkLink covers.
func isMountPoint(string) bool { return false }
