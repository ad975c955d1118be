package cachestore

import (
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
)

// stored returns a closed store with two videos.
func stored(t *testing.T, dir string) string {
	s := open(t, dir, 1<<30)
	s.keep(t, "first", 1000)
	s.keep(t, "second", 1000)
	check(t, s.Close())
	return dir
}

// openStill opens a store with no maintenance, so that the test says when that runs.
func openStill(t *testing.T, dir string) *Store {
	s := open(t, dir, 1<<30)
	s.stop()
	s.background.Wait()
	t.Cleanup(func() { check(t, s.Close()) })
	return s
}

func (s *Store) runMaintenance(t *testing.T) {
	s.resume()
	s.sweepFolders()
	s.sweepFiles(t.Context())
}

func (s *Store) wantBothVideos(t *testing.T) {
	t.Helper()
	s.runMaintenance(t)
	if got := s.readable(t, "first", 1000) + s.readable(t, "second", 1000); got != 2000 || s.Usage().Trouble != nil {
		t.Errorf("%d of 2000 bytes are back, with the trouble %v", got, s.Usage().Trouble)
	}
	s.keep(t, "third", 1000)
}

func (s *Store) wantPassThrough(t *testing.T, notice string) {
	t.Helper()
	s.runMaintenance(t)
	o := s.file("first", 1000)
	defer o.Close()
	if o.putSpan(noise("first", 1000), Span{End: 1000}) == nil || s.readable(t, "second", 1000) > 0 {
		t.Error("the store is in use")
	}
	if trouble := s.Usage().Trouble; trouble == nil || !strings.Contains(trouble.Error(), notice) {
		t.Errorf("the trouble is %v, want %q in it", trouble, notice)
	}
}

func fileSizes(t *testing.T, dir string) map[string]int64 {
	sizes := map[string]int64{}
	check(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if info, _ := os.Lstat(path); err == nil && !entry.IsDir() {
			sizes[path] = info.Size()
		}
		return err
	}))
	return sizes
}

// setAside moves the first match of a pattern away, and has obstruct put something in its place.
func setAside(t *testing.T, pattern string, obstruct func(path string) error) (putBack func()) {
	paths, _ := filepath.Glob(pattern)
	aside := filepath.Join(t.TempDir(), "aside")
	check(t, errors.Join(os.Rename(paths[0], aside), obstruct(paths[0])))
	return func() { check(t, errors.Join(os.Remove(paths[0]), os.Rename(aside, paths[0]))) }
}

func linkTo(target string) func(string) error {
	return func(path string) error { return os.Symlink(target, path) }
}

func emptyFolder(path string) error { return os.Mkdir(path, 0o700) }

// ownMemory opens, and a read at its start fails with EIO, for root too.
const ownMemory = "/proc/self/mem"

func TestIndexThatCannotBeOpenedLosesNothing(t *testing.T) {
	for name, c := range map[string]struct {
		path     string
		obstruct func(string) error
		cause    string
	}{
		"a table does not open":       {"index/*.sst", emptyFolder, "is a directory"},
		"a table cannot be read":      {"index/*.sst", linkTo(ownMemory), "input/output error"},
		"the manifest cannot be read": {"index/MANIFEST", linkTo(ownMemory), "input/output error"},
		"the value log does not open": {"index/*.vlog", emptyFolder, "is a directory"},
		"DISCARD does not open":       {"index/DISCARD", emptyFolder, "is a directory"},
		"a link to a missing disk":    {"index", linkTo("missing"), "not to be mounted"},
		"an empty mount point":        {"index", emptyFolder, "not to be mounted"},
	} {
		t.Run(name, func(t *testing.T) {
			dir := stored(t, t.TempDir())
			putBack := setAside(t, filepath.Join(dir, c.path), c.obstruct)
			before := fileSizes(t, dir)
			s := openStill(t, dir)
			s.wantPassThrough(t, c.cause)
			if _, err := s.Purge(func([]byte) bool { return true }); err == nil {
				t.Error("a purge that saw nothing was called done")
			}
			if after := fileSizes(t, dir); !maps.Equal(before, after) {
				t.Errorf("the files were %v, and are %v", before, after)
			}

			playing := s.file("first", 1000)
			defer playing.Close()
			putBack()
			s.resume()
			_ = playing.putSpan(noise("first", 1000), Span{End: 10}) // it must not start the video afresh
			s.wantBothVideos(t)
		})
	}
}

func TestUnknownFailureOfBadgerIsNotDamage(t *testing.T) {
	dir := stored(t, t.TempDir())
	pidFile := filepath.Join(dir, "index", "LOCK")
	check(t, emptyFolder(pidFile))
	s := open(t, dir, 1<<30)
	for range maxFailedOpens {
		s.wantPassThrough(t, "restart Potluck")
	}
	check(t, errors.Join(s.Close(), os.Remove(pidFile)))
	if s.index.failedOpens != maxFailedOpens {
		t.Errorf("Badger failed to open %d times", s.index.failedOpens)
	}
	openStill(t, dir).wantBothVideos(t)
}

func TestVideosBehindABrokenLinkAreNotForgotten(t *testing.T) {
	dir := stored(t, t.TempDir())
	putBack := setAside(t, filepath.Join(dir, "videos"), linkTo("missing"))
	s := openStill(t, dir)
	s.wantPassThrough(t, "not to be mounted")
	putBack()
	s.wantBothVideos(t)

	for _, pattern := range []string{"first-*", "first-*/*"} {
		putBack := setAside(t, filepath.Join(dir, "videos", pattern), linkTo("missing"))
		s.runMaintenance(t)
		putBack()
		s.wantBothVideos(t)
	}
}

func TestVideosOnADiskThatIsNotMountedAreNotForgotten(t *testing.T) {
	dir, disk := t.TempDir(), t.TempDir()
	if err := syscall.Mount("tmpfs", disk, "tmpfs", 0, "size=1m"); err != nil {
		t.Skip("this needs the right to mount a tmpfs")
	}
	videos := filepath.Join(dir, "videos")
	t.Cleanup(func() {
		syscall.Unmount(videos, syscall.MNT_DETACH)
		syscall.Unmount(disk, syscall.MNT_DETACH)
	})
	mount := func() { check(t, syscall.Mount(disk, videos, "", syscall.MS_BIND, "")) }
	check(t, emptyFolder(videos))
	mount()
	stored(t, dir)
	check(t, syscall.Unmount(videos, syscall.MNT_DETACH))
	s := openStill(t, dir)
	s.wantPassThrough(t, mountMarker)
	mount()
	s.wantBothVideos(t)
}

func TestChunkThatCannotBeReadIsNotDropped(t *testing.T) {
	dir := stored(t, t.TempDir())
	putBack := setAside(t, filepath.Join(dir, "videos", "first-*", "*"), linkTo(ownMemory))
	s := openStill(t, dir)
	o := s.file("first", 1000)
	if _, err := o.Read(Span{End: 1000}, make([]byte, ChunkSize)); !errors.Is(err, ErrNotHeld) || !errors.Is(err, syscall.EIO) {
		t.Errorf("the read gave %v", err)
	}
	if err := o.putSpan(noise("first", 1000), Span{End: 10}); !errors.Is(err, syscall.EIO) {
		t.Errorf("a write over part of it gave %v", err)
	}
	o.Close()
	putBack()
	if s.readable(t, "first", 1000) != 1000 || !slices.Equal(s.ids(), []string{"first", "second"}) {
		t.Error("the chunk was dropped")
	}
}
