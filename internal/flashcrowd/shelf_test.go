package flashcrowd

import (
	"bytes"
	"errors"
	"os"
	"testing"
	"testing/synctest"
	"time"
)

func TestShelfKeepsPinnedFilesAndItsSize(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, err := newShelf(t.TempDir(), 3*leastCharge)
		if err != nil {
			t.Fatal(err)
		}
		file := func(name byte) []byte { return bytes.Repeat([]byte{name}, leastCharge) }
		put := func(name byte, keep time.Duration) error {
			_, _, err := s.put(bytes.NewReader(file(name)), leastCharge, digestOf(file(name)), time.Now().Add(keep))
			return err
		}
		holds := func(want string) {
			t.Helper()
			var got []byte
			for _, name := range []byte("abcde") {
				if f := s.open(digestOf(file(name)), time.Time{}); f != nil {
					got = append(got, name)
					f.Close()
				}
			}
			if onDisk, _ := os.ReadDir(s.dir); string(got) != want || len(onDisk) != len(want) || s.size() != int64(len(want))*leastCharge {
				t.Errorf("it holds %q in %d files and %d bytes, want %q", got, len(onDisk), s.size(), want)
			}
		}
		if _, _, err := s.put(bytes.NewReader(file('x')), leastCharge, digestOf(file('a')), time.Time{}); !errors.Is(err, errCorrupt) {
			t.Errorf("other bytes than were sealed: %v", err)
		}
		holds("")
		if err := errors.Join(put('a', wholeCrowd), put('b', time.Minute), put('c', wholeCrowd)); err != nil || !errors.Is(put('d', 0), errShelfFull) {
			t.Errorf("three should fit, and not a fourth: %v", err)
		}
		holds("abc")
		time.Sleep(2 * time.Minute) // b, a live segment, leaves its playlist
		put('d', wholeCrowd)
		holds("acd")
		s.unpinAll()
		put('e', 0)
		holds("cde")
	})
}
