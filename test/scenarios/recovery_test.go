package scenarios

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	. "github.com/potluck-cache/potluck/test/labtest"
)

func TestUnreadableIndexPassesTrafficAndItsVideosComeBack(t *testing.T) {
	t.Parallel()
	campus := Alone(t)
	lecture, client := campus.Publish("lecture.mp4", clipSize), campus.Client("laptop")
	client.Download(lecture)
	Check(t, client.Stop())
	tables, _ := filepath.Glob(filepath.Join(client.Dir, "index", "*.sst"))
	table, aside := tables[0], filepath.Join(client.Dir, "aside")
	Check(t, errors.Join(os.Rename(table, aside), os.Mkdir(table, 0o700)))

	client = campus.Client("laptop")
	Equal(t, "with the index shut", client.Download(lecture), Served{Origin: clipSize})
	notices := func() string { return fmt.Sprint(client.Status(t.Context()).Notices) }
	if text := notices(); !strings.Contains(text, table) || !strings.Contains(text, "virus scanner") {
		t.Errorf("the notices are %s", text)
	}

	Check(t, errors.Join(os.Remove(table), os.Rename(aside, table)))
	Eventually(t, "the notice to go", func() bool { return notices() == "[]" })
	Equal(t, "with the index open", client.Download(lecture), Served{Disk: clipSize})
}

func TestStoredVideoPlaysFromTheOriginWhileItsDiskIsAway(t *testing.T) {
	t.Parallel()
	campus := Alone(t)
	lecture, client := campus.Publish("lecture.mp4", mib), campus.Client("laptop")
	client.Download(lecture)
	Check(t, client.Stop())
	videos, aside := filepath.Join(client.Dir, "videos"), filepath.Join(client.Dir, "aside")
	Check(t, errors.Join(os.Rename(videos, aside), os.Symlink("disk", videos)))

	client = campus.Client("laptop")
	Equal(t, "with the disk away", client.Download(lecture), Served{Origin: mib})
	Check(t, os.Rename(aside, filepath.Join(client.Dir, "disk")))
	Equal(t, "with the disk back", client.Download(lecture), Served{Disk: mib})
}

func TestReinstatedMemberIsUsedAgainByThoseWhoCaughtIt(t *testing.T) {
	t.Parallel()
	campus := New(t)
	liar, poisoned := poison(t, campus, mib, "")
	id, master, viewer := liar.Identity.ID(), campus.Master.Coordinator, campus.Client("viewer", noShare)
	falseChunks(viewer, poisoned)
	awaitAccusers(t, campus, liar, 1)
	Check(t, master.Revoke(t.Context(), id))
	Eventually(t, "the viewer to hear", func() bool { return viewer.Identity.Revoked(id) })

	Check(t, master.Reinstate(t.Context(), id))
	Eventually(t, "both to be back", func() bool { return !viewer.Identity.Revoked(id) && liar.Member.Problem() == nil })
	published := 0
	Eventually(t, "a file to come from it", func() bool {
		published++
		file := campus.Publish(fmt.Sprint(published, ".mp4"), 1000)
		liar.Download(file)
		return isNamed(t, liar, viewer, liar.Store.Videos()[0].ID) && viewer.Download(file).Peer > 0
	})
}

func TestRevocationThatComesWithAnUndoingIsPurged(t *testing.T) {
	t.Parallel()
	campus := New(t)
	master, earlier := campus.Master.Coordinator, campus.Client("earlier").Identity.ID()
	liar, file := poison(t, campus, mib, "")
	viewer := campus.Client("viewer")
	Check(t, master.Revoke(t.Context(), earlier))
	Eventually(t, "the viewer to hear", func() bool { return viewer.Identity.Revoked(earlier) })
	Equal(t, "false chunks", falseChunks(viewer, file, unaudited...), 4)

	Check(t, errors.Join(master.Reinstate(t.Context(), earlier), master.Revoke(t.Context(), liar.Identity.ID())))
	Eventually(t, "the purge", func() bool { return len(viewer.Store.Videos()) == 0 })
}
