package chaos

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	. "github.com/potluck-cache/potluck/test/labtest"
)

// smallDisk mounts a tmpfs for the test alone.
func smallDisk(t *testing.T) string {
	dir := t.TempDir()
	if err := syscall.Mount("tmpfs", dir, "tmpfs", 0, "size=48m"); err != nil {
		Missing(t, "the right to mount a tmpfs")
	}
	t.Cleanup(func() { syscall.Unmount(dir, syscall.MNT_DETACH) })
	return dir
}

func fill(t *testing.T, disk string) (empty func()) {
	file, err := os.Create(filepath.Join(disk, "filler"))
	Check(t, err)
	defer file.Close()
	for block := make([]byte, 4096); err == nil; {
		_, err = file.Write(block)
	}
	if !errors.Is(err, syscall.ENOSPC) {
		t.Fatal(err)
	}
	return func() { Check(t, os.Remove(file.Name())) }
}

func TestPlaybackGoesOnWhenTheDiskIsFullOrReadOnly(t *testing.T) {
	campus, potluck, disk := Alone(t), Build(t), smallDisk(t)
	dir, kept, misses := filepath.Join(disk, "client"), campus.Publish("kept.mp4", 3<<20), 0
	var client *Process
	start := func(flags ...string) {
		client = potluck.Start(t, "run", dir, append(campus.ClientFlags(), flags...)...)
	}
	play := func(file File) (cost int64) {
		t.Helper()
		before := campus.Origin.Sent()
		Check(t, NewViewer(t, client.Status.Listen, dir).Download(t.Context(), file.URL, file.Content))
		return campus.Origin.Sent() - before
	}
	// carryOn plays a hit, and a new file twice.
	carryOn := func(when string, wantKept bool) {
		t.Helper()
		misses++
		fresh := campus.Publish(fmt.Sprint(misses, ".mp4"), 5<<20)
		play(fresh)
		hit, again, notices := play(kept), play(fresh), fmt.Sprint(client.Now(t).Notices)
		if hit > 1 || (again <= 1) != wantKept || strings.Contains(notices, "not being kept") == wantKept {
			t.Errorf("%s: a hit cost %d bytes and a repeated miss %d, with the notices %s", when, hit, again, notices)
		}
	}
	start()
	play(kept)
	empty := fill(t, disk)
	carryOn("on a full disk", false)
	Equal(t, "the exit code on a full disk", client.Terminate(), 0)

	start()
	carryOn("started on a full disk", false)
	empty()
	carryOn("with room again", true)
	client.End(os.Kill)

	Check(t, syscall.Mount("", disk, "", syscall.MS_REMOUNT|syscall.MS_RDONLY, ""))
	start("--admin", client.Status.Admin)
	carryOn("started on a read-only disk", false)
	Check(t, syscall.Mount("", disk, "", syscall.MS_REMOUNT, ""))
	carryOn("writable again", true)
}
