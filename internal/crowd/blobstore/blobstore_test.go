package blobstore

import (
	"bytes"
	"errors"
	"os"
	"testing"
	"testing/synctest"
	"time"

	"github.com/potluck-cache/potluck/internal/crowd/protocol"
)

func TestStoreKeepsPinnedFilesAndItsSize(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, err := New(t.TempDir(), 3*minCost)
		if err != nil {
			t.Fatal(err)
		}
		file := func(name byte) []byte { return bytes.Repeat([]byte{name}, minCost) }
		put := func(name byte, keep time.Duration) error {
			_, _, err := s.Put(bytes.NewReader(file(name)), minCost, protocol.Digest(file(name)), time.Now().Add(keep))
			return err
		}
		holds := func(want string) {
			t.Helper()
			var got []byte
			for _, name := range []byte("abcde") {
				if f := s.Open(protocol.Digest(file(name)), time.Time{}); f != nil {
					got = append(got, name)
					f.Close()
				}
			}
			onDisk, _ := os.ReadDir(s.dir)
			if string(got) != want || len(onDisk) != len(want) || s.Used() != int64(len(want))*minCost {
				t.Errorf("it holds %q in %d files and %d bytes, want %q", got, len(onDisk), s.Used(), want)
			}
		}
		_, _, err = s.Put(bytes.NewReader(file('x')), minCost, protocol.Digest(file('a')), time.Time{})
		if !errors.Is(err, protocol.ErrCorrupt) {
			t.Errorf("other bytes than were signed: %v", err)
		}
		holds("")
		err = errors.Join(put('a', time.Hour), put('b', time.Minute), put('c', time.Hour))
		if err != nil || !errors.Is(put('d', 0), ErrFull) {
			t.Errorf("three should fit, and not a fourth: %v", err)
		}
		holds("abc")
		time.Sleep(2 * time.Minute) // b, a live segment, leaves its playlist
		put('d', time.Hour)
		holds("acd")
		s.UnpinAll()
		put('e', 0)
		holds("cde")
	})
}
