package cachestore

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/potluck-cache/potluck/internal/base/atomicfile"
)

// A disk that is not mounted makes its files look deleted. The checks here tell the two apart.

// mountMarker, beside videos/, records that it is a mount point.
const mountMarker = "videos.mounted"

var errNotMounted = errors.New("its disk seems not to be mounted")

// checkLink returns an error if path is a link that leads nowhere.
func checkLink(path string) error {
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if _, err := os.Readlink(path); err != nil {
		return nil
	}
	return fmt.Errorf("%s is a link that leads nowhere, so %w: mount it, or delete the link", path, errNotMounted)
}

// checkIndexMounted refuses an index folder that is there but empty while videos are stored. A deleted index has no folder.
func checkIndexMounted(dir string) error {
	paths, err := indexFiles(dir)
	if err != nil || len(paths) > 0 {
		return err
	}
	if _, err := os.Stat(dir); err == nil && holdsVideos(filepath.Join(filepath.Dir(dir), videosFolder)) {
		return fmt.Errorf("the folder is empty though videos are stored, so %w", errNotMounted)
	}
	return nil
}

func holdsVideos(dir string) bool {
	entries, _ := os.ReadDir(dir)
	return slices.ContainsFunc(entries, func(entry fs.DirEntry) bool { return ownFolder.MatchString(entry.Name()) })
}

// expectsMount reports whether videos/ is a mount point, or was one when it last held videos.
func expectsMount(videosDir string) bool {
	marker := filepath.Join(filepath.Dir(videosDir), mountMarker)
	_, err := os.Lstat(marker)
	marked := err == nil
	switch {
	case isMountPoint(videosDir):
		if !marked {
			_ = atomicfile.Write(marker, nil) // the next start tries again
		}
		return true
	case marked && holdsVideos(videosDir):
		_ = os.Remove(marker) // they were moved to this disk
		return false
	}
	return marked
}

// checkMounted returns an error while the disk that holds videos/ is away.
func (s *Store) checkMounted() error {
	dir := filepath.Dir(s.videosDir)
	if _, err := os.Lstat(filepath.Join(dir, formatFile)); errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%s has lost its files, so %w: mount it, or restart Potluck", dir, errNotMounted)
	}
	if s.videosMounted && !isMountPoint(s.videosDir) {
		return fmt.Errorf("%s was a mount point, and %w: mount it, or delete %s and restart Potluck to do without its videos",
			s.videosDir, errNotMounted, filepath.Join(dir, mountMarker))
	}
	return checkLink(s.videosDir)
}

// makeVideosDir leaves alone the place of a disk that is away.
func (s *Store) makeVideosDir() error {
	if err := s.checkMounted(); err != nil {
		return err
	}
	return os.MkdirAll(s.videosDir, 0o700)
}
