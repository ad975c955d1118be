package history

import (
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"
)

func total(buckets []Bucket) (sum Bytes) {
	for _, b := range buckets {
		sum = sum.Plus(b.Bytes)
	}
	return sum
}

func TestEachByteIsCountedOnceAndAgesOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		path := filepath.Join(t.TempDir(), "history.json")
		h := Open(path)
		want := func(n int, width time.Duration, sum Bytes) {
			t.Helper()
			if got := total(h.Latest(n, width)); got != sum {
				t.Errorf("the last %d of %s: got %+v, want %+v", n, width, got, sum)
			}
		}
		h.Record("first", Bytes{Origin: 10})
		time.Sleep(2 * time.Hour)
		h.Record("first", Bytes{Origin: 10, Peer: 5})
		h.Record("first", Bytes{Origin: 10, Peer: 4}) // overtaken
		want(60, time.Minute, Bytes{Peer: 5})
		want(24, time.Hour, Bytes{Origin: 10, Peer: 5})

		// A master restarts while the leader's counter goes on, and then another leader starts from zero.
		if err := h.Save(); err != nil {
			t.Fatal(err)
		}
		time.Sleep(time.Minute)
		h = Open(path)
		h.Record("first", Bytes{Origin: 10, Peer: 6})
		h.Record("second", Bytes{Disk: 1})
		want(1, time.Minute, Bytes{Peer: 1, Disk: 1})
		time.Sleep(29 * 24 * time.Hour)
		want(24, time.Hour, Bytes{})
		want(30, 24*time.Hour, Bytes{Origin: 10, Peer: 6, Disk: 1})
		time.Sleep(3 * 24 * time.Hour)
		h.Record("second", Bytes{Disk: 2})
		if len(h.state.Hours)+len(h.state.Minutes) != 2 {
			t.Errorf("old buckets are kept: %+v", h.state)
		}
	})
}

func FuzzDamagedFile(f *testing.F) {
	f.Add(`{"run":"a","minutes":{"0":{"disk":1}},"hours":null}`)
	f.Add(`{"minutes":{"x":1}`)
	f.Fuzz(func(t *testing.T, text string) {
		path := filepath.Join(t.TempDir(), "history.json")
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		h := Open(path)
		before := total(h.Latest(3, time.Hour))
		h.Record("a run that no file names", Bytes{Disk: 7})
		if after := total(h.Latest(3, time.Hour)); after.Disk-before.Disk != 7 {
			t.Errorf("went from %+v to %+v", before, after)
		}
	})
}

func TestHistoryThatCannotBeReadIsNotOverwritten(t *testing.T) {
	path := filepath.Join(t.TempDir(), "history.json")
	if err := os.Symlink(path, path); err != nil {
		t.Skip("this needs the right to make a link")
	}
	h := Open(path)
	h.Record("run", Bytes{Origin: 10})
	saveErr := h.Save()
	if _, err := os.Readlink(path); err != nil || saveErr == nil {
		t.Errorf("saving gave %v, and the file %v", saveErr, err)
	}
}
